"""What a program can rely on. Run in a release's checkout, it prints that release's record."""

import inspect
import json

import typer.main
from hand_cases import every_component

import pgflex
from pgflex.cli import app


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [f"{each.kind.name.lower()} {each.replace(annotation=each.empty)}" for each in found]


def members(kind, prefix):
    public = {name: value for name, value in inspect.getmembers(kind) if not name.startswith("_")}
    return {
        f"{prefix}.{name}": parameters(value) if callable(value) else [] for name, value in public.items()
    }


def surface():
    problem = pgflex.build(every_component(), ramps=True, dx="20km")
    result = problem.solve("slp")
    calls = {name: getattr(pgflex, name) for name in pgflex.__all__}
    calls = {name: parameters(call) if inspect.isfunction(call) else [] for name, call in calls.items()}
    calls |= members(pgflex.Problem, "Problem") | members(type(result.pgflex), "pgflex")
    calls |= members(type(result.pgflex.plot), "plot")
    flags = [
        f"{name} {flag} {option.default}"
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    ]
    datasets = {
        "result": result,
        "replay": pgflex.replay(result, "1h", "20km"),
        "measures": result.pgflex.measures(),
        "inertia": result.pgflex.inertia(),
    }
    names = [
        f"{kind} {name} {array.dims} {array.attrs.get('units')}"
        for kind, dataset in datasets.items()
        for name, array in dataset.variables.items()
    ]
    names += [f"{kind} attribute {name}" for kind, dataset in datasets.items() for name in dataset.attrs]
    names += [f"model {name} {variable.dims}" for name, variable in problem.model.variables.items()]
    names += [f"constraint {name}" for name in problem.model.constraints]
    names += [f"check {name}" for name in result.pgflex.check().index]
    return {"calls": calls, "flags": sorted(flags), "names": sorted(names)}


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
