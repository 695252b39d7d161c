import pytest

from p1relay.installer.config_edits import with_meter_renamed, without_meter

HEAD = '# The "house" gateway\n[mqtt]\nusername = "house"\n\n'
HOUSE = """\
[[meter]]  # "house"
  name='house'   # since 2024
# a remark among the settings

serial = "house"
# serial_format = "9600 7E1"

"""
SHED = '# The shed\n[[ "meter" ]]\nname = "shed"\nnode = 1\n'
TAIL = "# The page\n[status]\n"
INLINE = 'meter = [{name = "house", node = 1}, {name = "shed", node = 2}]\n'


def test_only_the_name_changes():
    text = HEAD + HOUSE + SHED + TAIL
    assert with_meter_renamed(text, "house", "home") == text.replace("'house'", "'home'")
    assert with_meter_renamed(INLINE, "shed", "barn") == INLINE.replace("shed", "barn")


@pytest.mark.parametrize(
    ("text", "name", "left"),
    [
        (HEAD + HOUSE + SHED + TAIL, "house", HEAD + SHED + TAIL),
        (HEAD + HOUSE + SHED + TAIL, "shed", HEAD + HOUSE + "# The shed\n" + TAIL),
        (SHED + HOUSE.rstrip(), "house", SHED),
        (SHED + HOUSE + "# The end", "house", SHED + "# The end\n"),
    ],
)
def test_a_table_goes_with_only_the_comments_inside_it(text, name, left):
    assert without_meter(text, name) == left


def test_a_layout_that_cannot_be_edited_is_not_guessed_at():
    assert without_meter(INLINE, "shed") is None
    assert with_meter_renamed('[[meter]]\nname = "h\\u006fuse"\n', "house", "home") is None
