import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import ExifTags, Image

from tasks.data.errors import UnreadableFileError
from tasks.data.formats.images import read_image
from tasks.data.formats.volumes import read_volume
from tasks.data.masks import MaskRecipe
from tests.tasks.data.files import write_dicom, write_image, write_mask, write_series

LABELS = np.zeros((16, 24), np.uint8)
LABELS[2:9, 3:8], LABELS[2:9, 8:13] = 1, 2
INSIDE = LABELS > 0


def region(mask, masked, size, labels=None):
    return next(MaskRecipe(size, labels, masked=masked)(mask))[0] > 0


def paletted(indices, colours, **options):
    def write(path):
        image = Image.fromarray(indices.astype(np.uint8))
        image.putpalette(colours)
        image.save(path, **options)

    return write


def plain(values, **options):
    return lambda path: write_mask(path, values, **options)


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("png", plain(INSIDE)),
        ("png", plain(INSIDE.astype(np.uint8))),
        ("bmp", plain(INSIDE * np.uint8(255))),
        ("jpg", plain(INSIDE * np.uint8(255), quality=70)),
        ("png", plain(LABELS)),
        ("png", plain(LABELS * np.uint16(256))),
        ("tif", plain(np.where(INSIDE, 0.9, 0.2).astype(np.float32))),
        ("png", plain(INSIDE[..., None] * np.uint8([0, 0, 1]))),
        ("png", plain(INSIDE[..., None] * np.uint8([0, 0, 0, 128]))),
        ("png", plain(INSIDE[..., None] * np.uint8([9, 0, 0, 0]) + np.uint8([0, 0, 0, 255]))),
        ("png", paletted(LABELS, [0, 0, 0, 128, 0, 0, 0, 128, 0])),
        ("png", paletted(LABELS, [255, 255, 255, 255, 0, 0, 0, 255, 0])),
        ("png", paletted(LABELS, [9, 9, 9, 0, 0, 0, 0, 128, 0], transparency=0)),
        ("gif", paletted(~INSIDE, [255, 255, 255, 0, 0, 0])),
        ("dcm", lambda path: write_dicom(path, LABELS.astype(np.uint16))),
    ],
)
def test_every_way_to_save_a_mask_gives_the_same_region(tmp_path, suffix, write):
    photo = write_image(tmp_path / "photo.jpg", 0, (16, 24, 3))
    write(mask := tmp_path / f"mask.{suffix}")
    np.testing.assert_array_equal(region(mask, photo, (16, 24)), INSIDE)


@pytest.mark.parametrize("write", [plain(LABELS), paletted(LABELS, [0, 0, 0, 128, 0, 0, 0, 9, 0])])
def test_labels_can_be_chosen(tmp_path, write):
    photo = write_image(tmp_path / "photo.jpg", 0, (16, 24, 3))
    write(mask := tmp_path / "mask.png")
    np.testing.assert_array_equal(region(mask, photo, (16, 24), (2,)), LABELS == 2)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_mask_is_turned_and_resized_with_its_photo(tmp_path, orientation):
    """The photo is white where the region is, so it shows where that must end up."""
    exif, white = Image.Exif(), INSIDE * np.uint8(255)
    exif[ExifTags.Base.Orientation] = orientation
    photo = write_mask(tmp_path / "photo.png", white, exif=exif)
    masks = [
        write_mask(tmp_path / "tagged.png", LABELS, exif=exif),
        write_mask(tmp_path / "upright.png", read_image(photo)[0] > 0),
        *([write_mask(tmp_path / "as stored.png", LABELS)] if orientation > 4 else []),
    ]
    for mask in masks:
        np.testing.assert_array_equal(region(mask, photo, (11, 11)), read_image(photo, 11)[0] > 0.5)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([-2, 1.5])] * 3))
def test_a_mask_is_turned_and_resized_with_its_volume(tmp_path_factory, axes, steps):
    folder, inside = tmp_path_factory.mktemp("volumes"), np.zeros((9, 8, 7), np.uint8)
    inside[:5, 1:5, 3:] = 1
    affine = np.eye(4)
    affine[:3, :3] = np.eye(3)[:, axes] * steps
    scan = nibabel.Nifti1Image(inside, affine)
    masks = {
        "same.nii.gz": scan,
        "turned.nii": nibabel.as_closest_canonical(scan),
        "identity.nii": nibabel.Nifti1Image(3 * inside, np.eye(4)),
        "bare.nii": nibabel.Nifti1Image(inside, None),
    }
    write_series(folder / "series", inside.astype(np.int16), affine)
    for name, mask in masks.items():
        nibabel.save(mask, folder / name)
    expected = read_volume(folder / "same.nii.gz", (5, 6, 11))[0] >= 0.5
    for name in masks:
        found = region(folder / name, folder / "same.nii.gz", (5, 6, 11))
        np.testing.assert_array_equal(found, expected)
    found = region(folder / "turned.nii", folder / "series", (5, 6, 11))
    np.testing.assert_array_equal(found, expected)


def test_a_speck_survives_shrinking_and_an_empty_mask_stays_empty(tmp_path):
    photo, values = write_image(tmp_path / "photo.png", 0, (64, 64)), np.zeros((64, 64), bool)
    assert not region(write_mask(tmp_path / "mask.png", values), photo, (4, 4)).any()
    values[40, 8] = True
    found = region(write_mask(tmp_path / "mask.png", values), photo, (4, 4))
    assert np.argwhere(found).tolist() == [[2, 0]]


def test_a_mask_of_another_size_is_refused(tmp_path):
    photo = write_image(tmp_path / "photo.png", 0, (24, 16))
    with pytest.raises(UnreadableFileError, match="is 24x16, but its input is 16x24"):
        region(write_mask(tmp_path / "mask.png", LABELS), photo, (8, 8))
    for name, shape in {"scan.nii": (4, 5, 6), "mask.nii": (4, 5, 7)}.items():
        nibabel.save(nibabel.Nifti1Image(np.ones(shape, np.uint8), np.eye(4)), tmp_path / name)
    with pytest.raises(UnreadableFileError, match="is 4x5x7, but its input is 4x5x6"):
        region(tmp_path / "mask.nii", tmp_path / "scan.nii", (4, 4, 4))
