"""Numbers and linear expressions over labelled dimensions. They know nothing of gas or power."""
