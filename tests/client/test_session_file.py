from pathlib import Path

import pytest

import peaktrack
from peaktrack.files.session_file import session_arguments
from peaktrack.files.toml import Table

TEXT = (Path(__file__).parents[2] / "examples/boiler.toml").read_text().replace('"boiler"', '"Kessel Süd"')


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    return session_arguments(Table.read(tmp_path / "s.toml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_ordinary_encoding_reads_the_same(tmp_path, encoding):
    arguments = read(tmp_path, TEXT.replace("\n", "\r\n"), encoding)
    assert arguments == read(tmp_path, TEXT)
    assert (arguments["name"], arguments["space"]["fans"]) == ("Kessel Süd", peaktrack.Int(1, 5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("log =", "logs =", "space.gain.logs is not a known key; did you mean log"),
        ("high = 5", "high = 5.5", "space.fans.high is 5.5: give a whole number"),
        ('goal = "maximize"', "", "goal is missing"),
        ("[0.9, 1.6]", "[0,9, 1,6]", r"space.air is \[0, 9, 1, 6\]: give \[low, high\]"),
        ("seed = 1", "seed =\u00a01", "line 3.*no-break spaces"),
        ('"maximize"', '"max"', "goal is 'max': give 'maximize' or 'minimize'"),
        pytest.param("seed = 1", f"seed = [0x{'f' * 5000}]", "seed is a huge list", id="huge"),
        ("seed = 1", "seed = ", "not valid TOML.*line 3"),
    ],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, old, new, message):
    with pytest.raises(peaktrack.InvalidArgument, match=message):
        read(tmp_path, TEXT.replace(old, new))


def test_the_goal_and_the_mode_read_in_any_case(tmp_path, embedded):
    arguments = read(tmp_path, TEXT.replace('goal = "maximize"', 'goal = "MAXIMISE"\nmode = " Live"'))
    assert (arguments["goal"], arguments["mode"]) == ("maximize", "live")
    assert embedded.create_session("a", {"x": (0, 1)}, goal="MINIMIZE").info.goal == "minimize"


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}", "x = '''\n'''\n{} = 1"])
@pytest.mark.parametrize("part", ["a", '"a" ', "'\"'"])
def test_a_key_of_too_many_parts_is_refused_before_it_is_parsed(tmp_path, line, part):
    with pytest.raises(peaktrack.ResourceExhausted, match="a key is over the limit of 16 parts"):
        read(tmp_path, line.format(".".join([part] * 17)))


def test_keys_are_limited_in_number_but_text_and_comments_are_no_keys():
    dotted = "a." * 40 + "a = 1"
    text = (
        f'# {dotted}\na = \'{dotted}\'\nb = "\\"{dotted}"\nc = """\n"{dotted}\n{dotted}"""\nd = \'\'\'\n{dotted}\'\'\''
    )
    assert list(Table.parse(text, "s.toml").content) == ["a", "b", "c", "d"]
    with pytest.raises(peaktrack.ResourceExhausted, match="100,000 keys"):
        Table.parse("".join(f"k{n}{'.a' * 15} = 1\n" for n in range(6251)), "s.toml")


def test_utf8_with_a_stray_byte_is_refused_and_not_garbled(tmp_path):
    (tmp_path / "s.toml").write_bytes(TEXT.encode().replace(b"seed = 1", b"seed = 1  # \xb0"))
    with pytest.raises(peaktrack.InvalidArgument, match="line 3: the text is not utf-8"):
        Table.read(tmp_path / "s.toml")
