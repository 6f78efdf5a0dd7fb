"""Folders in the study's layout, as spreadsheets and scripts leave them."""

import pytest

import pgflex

FILES = {
    "buses_EL": "Bus_No,Slack\n1,1\n2,0\n",
    "lines": "Line_num,Start,Stop,X_pu,Capacity_MW\n1,1,2,0.1,80\n",
    "dispatchablegenerators": "Gen_num,EL_node,Pmin_MW,Pmax_MW,Type,NG_node,Conversion_kg_sMW,C1_per_MWh,"
    "C2_per_MWh2\n1,1,0,90,non-NGFPP,0,NaN,20,0\n",
    "windgenerators": "Wind_num,EL_node,Pmax_MW,profile_type\n",
    "electricity_load": "Load_No,EL_Node,Load_MW,Profile\n1,2,50,homes\n",
    "electricity_profile": "time,homes\n00:00,0.5\n01:00,1\n",
    "el_params": "S_base_MVA,T_eload_h\n250,2\n",
}


def load(folder, **files):
    for name, text in (FILES | files).items():
        (folder / f"{name}.csv").write_text(text)
    return pgflex.load_case(folder)


def test_row_numbers_written_as_floats_keep_their_labels(tmp_path):
    case = load(tmp_path, buses_EL="Bus_No,Slack\n1.0,1.0\n2.0,0.0\n")
    assert case.bus.values.tolist() == ["1", "2"] and case.line_to.item() == "2"


def test_the_base_power_may_have_a_row_of_units(tmp_path):
    assert load(tmp_path, el_params="S_base_MVA,T_eload_h\nMVA,h\n250,2\n").base_power == 250


def test_a_warning_points_at_the_users_own_line(tmp_path):
    with pytest.warns(pgflex.PgflexWarning, match="'Owner' is unknown") as caught:
        load(tmp_path, buses_EL="Bus_No,Owner\n1,a\n2,b\n")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"el_params": "S_base_MVA\n"}, "^el_params.csv needs one row, with a number under S_base_MVA"),
        ({"el_params": "S_base_MVA\n100\n250\n"}, "^el_params.csv needs one row"),
        ({"electricity_profile": "time,homes\n"}, "^electricity_profile.csv has no rows. Add one"),
        ({"lines": FILES["lines"].replace("80", "")}, "line_capacity is missing.*Fill it in.$"),
    ],
)
def test_a_gap_is_refused_with_a_remedy_that_suits_a_file(tmp_path, files, message):
    with pytest.raises(pgflex.CaseError, match=message):
        load(tmp_path, **files)
