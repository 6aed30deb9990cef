import pytest
from omegaconf import OmegaConf

from mupax import InputError
from tasks.data.folders import ClassFolders
from tasks.data.mosmed import MosMed


def test_settings_from_yaml_take_their_declared_types():
    config = OmegaConf.create("{folder: 2024, window: [0, 9], class_names: [7, b], grey: 'no'}")
    source = ClassFolders(**config)
    assert (source.folder, source.class_names, source.grey) == ("2024", ("7", "b"), False)
    assert repr(source.window) == "(0.0, 9.0)"


@pytest.mark.parametrize(
    ("key", "value", "wanted"),
    [
        ("size", 8, "be a valid list"),
        ("size", [8, 8], "have more values"),
        ("size", [8, 8, True], "be a valid integer"),
        ("size", [9999] * 3, "be smaller"),
        ("window", [4, 4], r"be \[lowest, highest\]"),
        ("window", [0, float("nan")], "be a finite number"),
        ("test_fraction", 0, "be greater than 0"),
        ("classes", "some", "be 'balanced' or 'all'"),
        ("urls", "a.zip", "be a valid list"),
    ],
)
def test_a_bad_setting_is_named_by_its_key(key, value, wanted):
    with pytest.raises(InputError, match=rf"^task\.data\.{key} must {wanted}"):
        MosMed(**{key: value})
