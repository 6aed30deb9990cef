import shutil
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from mupax import InputError
from tasks.data.formats.images import image_size, read_image
from tasks.data.formats.kinds import modality_of
from tasks.data.formats.volumes import read_volume, volume_affine
from tests.tasks.data.files import pixels, voxels, write_dicom, write_series

# Files that lie in the package; pydicom's own look-up would download those that do not.
SAMPLES = Path(pydicom.__file__).parent / "data/test_files"
XRAY = pixels(0, (12, 16)).astype(np.uint16) * 16
VOXELS = voxels(0)
WINDOW = (-1200, 600)
CLEAN = (VOXELS[None] + 1200) / 1800


@pytest.mark.parametrize("window", [None, (0, 4095)])
@pytest.mark.parametrize(
    ("stored", "tags"),
    [
        (XRAY, {"bits": 12}),
        (XRAY, {"WindowCenter": 100, "WindowWidth": 50}),
        (4095 - XRAY, {"kind": "MONOCHROME1", "bits": 12}),
        (XRAY // 2 + 100, {"RescaleSlope": 2, "RescaleIntercept": -200}),
    ],
)
def test_an_xray_equals_its_png(tmp_path, stored, tags, window):
    path = write_dicom(tmp_path / "IM0001", stored, **tags)
    Image.fromarray(XRAY).save(tmp_path / "same.png")
    assert (modality_of(path), image_size(path)) == ("image", (16, 12))
    same = read_image(tmp_path / "same.png", 8, window=window)
    np.testing.assert_allclose(read_image(path, 8, window=window), same, atol=2e-5)


def test_a_ct_slice_is_in_hounsfield_units():
    units = pydicom.dcmread(SAMPLES / "CT_small.dcm").pixel_array - 1024
    image = read_image(SAMPLES / "CT_small.dcm", grey=True, window=(-160, 240))
    np.testing.assert_allclose(image[0], np.interp(units, (-160, 240), (0, 1)), atol=1e-5)


@pytest.mark.parametrize("first", [b"\2\0\0\0UL", b"\2\0\x10\0UI", b"\x08\0\x16\0"])
@pytest.mark.parametrize("name", ["a.dcm", "IM0001"])
def test_a_file_without_a_preamble_is_read_from_any_first_tag(tmp_path, first, name):
    content = write_dicom(tmp_path / name, XRAY, bits=12).read_bytes()
    (tmp_path / name).write_bytes(content[content.index(first) :])
    np.testing.assert_allclose(read_image(tmp_path / name)[0], XRAY / 4095, atol=1e-5)


@pytest.mark.parametrize(("dtype", "bits"), [("u1", 8), ("u2", 12), ("u2", 16), ("i2", 14)])
@pytest.mark.parametrize(("slope", "intercept"), [(1, 0), (2, -99), (0.5, 7)])
def test_an_inverted_file_is_windowed_in_its_own_units(tmp_path, dtype, bits, slope, intercept):
    stored = pixels(0, (12, 16)).astype(dtype)
    tags = {"RescaleSlope": slope, "RescaleIntercept": intercept}
    path = write_dicom(tmp_path / "a.dcm", stored, "MONOCHROME1", bits, **tags)
    expected = np.interp(stored * float(slope) + intercept, (0, 200), (1, 0))
    np.testing.assert_allclose(read_image(path, window=(0, 200))[0], expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "same"),
    [
        *((f"MR_small_{kind}", "MR_small") for kind in ("RLE", "bigendian", "implicit")),
        *((f"MR_small_{kind}", "MR_small") for kind in ("jp2klossless", "jpeg_ls_lossless")),
        *((f"SC_rgb_{kind}", "SC_rgb_rle") for kind in ("jpeg_gdcm", "rle_2frame")),
    ],
)
def test_every_encoding_gives_the_same_picture(name, same):
    expected = read_image(SAMPLES / f"{same}.dcm")
    np.testing.assert_array_equal(read_image(SAMPLES / f"{name}.dcm"), expected)


def test_what_itk_decodes_is_rescaled_and_inverted_once(tmp_path):
    dataset = pydicom.dcmread(SAMPLES / "MR_small_jpeg_ls_lossless.dcm")
    tags = {"RescaleSlope": 2, "RescaleIntercept": -99, "PhotometricInterpretation": "MONOCHROME1"}
    dataset.update(tags)
    dataset.save_as(tmp_path / "a.dcm")
    units = pydicom.dcmread(SAMPLES / "MR_small.dcm").pixel_array * 2 - 99
    image = read_image(tmp_path / "a.dcm", window=(0, 5000))
    np.testing.assert_allclose(image[0], 1 - units / 5000, atol=1e-5)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3), st.floats(-0.3, 0.3))
def test_a_series_equals_its_nifti(tmp_path_factory, order, steps, tilt):
    stored = VOXELS[:: steps[0], :: steps[1], :: steps[2]].transpose(order)
    turn = nibabel.affines.from_matvec(nibabel.eulerangles.euler2mat(x=tilt), [10, -20, 30])
    affine = turn @ np.diag([*np.multiply(steps, [0.5, 0.8, 3]), 1])[:, [*order, 3]]
    folder = tmp_path_factory.mktemp("series")
    write_series(folder, stored, affine)
    nibabel.save(nibabel.Nifti1Image(stored, affine), folder / "same.nii")
    assert modality_of(folder) == "volume"
    np.testing.assert_allclose(read_volume(folder, window=WINDOW), CLEAN, atol=1e-6)
    same = nibabel.as_closest_canonical(nibabel.load(folder / "same.nii"))
    np.testing.assert_allclose(volume_affine(folder), same.affine, atol=1e-4)


@pytest.mark.parametrize("name", ["dicomdirtests/98892001/CT5N", "rtdose.dcm", "rtdose_rle.dcm"])
def test_pydicoms_volumes_equal_itks_conversion(tmp_path, name):
    path = SAMPLES / name
    files = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)) if path.is_dir() else path
    SimpleITK.WriteImage(SimpleITK.ReadImage(files), tmp_path / "same.nii")
    np.testing.assert_allclose(read_volume(path), read_volume(tmp_path / "same.nii"), atol=1e-5)
    np.testing.assert_allclose(volume_affine(path), volume_affine(tmp_path / "same.nii"), atol=1e-3)


def sequence(**tags):
    dataset = pydicom.Dataset()
    dataset.update(tags)
    return [dataset]


def write_enhanced(path, heights, intercepts=(-7,) * 4, kind=pydicom.uid.EnhancedCTImageStorage):
    own = [
        sequence(
            PlanePositionSequence=sequence(ImagePositionPatient=[0, 0, 5 * z]),
            PixelValueTransformationSequence=sequence(RescaleSlope=1, RescaleIntercept=intercept),
        )[0]
        for z, intercept in zip(heights, intercepts, strict=True)
    ]
    shared = sequence(
        PlaneOrientationSequence=sequence(ImageOrientationPatient=[-1, 0, 0, 0, -1, 0]),
        PixelMeasuresSequence=sequence(PixelSpacing=[3, 2]),
    )
    tags = {"PerFrameFunctionalGroupsSequence": own, "SharedFunctionalGroupsSequence": shared}
    frames = np.stack([VOXELS[..., z % 4].T + 7 for z in heights])
    return write_dicom(path, frames, SOPClassUID=kind, **tags)


@pytest.mark.parametrize(
    "kind",
    [
        pydicom.uid.EnhancedCTImageStorage,
        pydicom.uid.EnhancedMRImageStorage,
        pydicom.uid.EnhancedPETImageStorage,
        pydicom.uid.LegacyConvertedEnhancedCTImageStorage,
        pydicom.uid.BreastTomosynthesisImageStorage,
        pydicom.uid.LegacyConvertedEnhancedMRImageStorage,
        pydicom.uid.LegacyConvertedEnhancedPETImageStorage,
    ],
    ids=lambda kind: kind.keyword,
)
def test_an_enhanced_file_is_placed_and_rescaled(tmp_path, kind):
    path = write_enhanced(tmp_path / "a.dcm", [2, 0, 3, 1], kind=kind)
    assert modality_of(path) == "volume"
    np.testing.assert_allclose(read_volume(path, window=WINDOW), CLEAN, atol=1e-6)
    np.testing.assert_allclose(volume_affine(path), np.diag([2, 3, 5, 1]))


def test_what_itk_would_misread_is_refused(tmp_path):
    table = sequence(LUTDescriptor=[2, 0, 16], ModalityLUTType="US")
    causes = {
        write_enhanced(tmp_path / "a.dcm", range(4), range(4)): "each rescaled",
        write_enhanced(tmp_path / "b.dcm", [0, 1, 3, 4]): "lacks slices",
        write_enhanced(tmp_path / "c.dcm", [0, 1, 0, 1]): "4D series",
        write_dicom(tmp_path / "d.dcm", XRAY, NumberOfFrames=3): "fewer pixels",
        write_dicom(tmp_path / "e.dcm", XRAY, ModalityLUTSequence=table): "lookup table",
        write_enhanced(tmp_path / "f.dcm", range(4), kind=pydicom.uid.CTImageStorage): "class",
        SAMPLES / "SC_rgb_rle_16bit.dcm": "16 bits are not read",
        SAMPLES / "rtdose_expb.dcm": "32 bits are not read",
    }
    for path, cause in causes.items():
        with pytest.raises(InputError, match=f"{path.name}.*{cause}"):
            (read_image if modality_of(path) == "image" else read_volume)(path)


def test_a_run_length_file_that_is_cut_short_is_named(tmp_path):
    (tmp_path / "a.dcm").write_bytes((SAMPLES / "MR_small_RLE.dcm").read_bytes()[:3178])
    with pytest.raises(InputError, match=r"a\.dcm: is cut short"):
        read_image(tmp_path / "a.dcm")


def test_a_scout_view_and_a_plan_are_left_out_of_a_series(tmp_path, capsys):
    write_series(tmp_path, VOXELS)
    write_dicom(tmp_path / "scout", XRAY, ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"])
    shutil.copy(SAMPLES / "rtplan.dcm", tmp_path)
    shutil.copy(SAMPLES / "rtstruct.dcm", tmp_path)
    np.testing.assert_allclose(read_volume(tmp_path, window=WINDOW), CLEAN, atol=1e-6)
    assert "skipped rtplan.dcm, rtstruct.dcm, scout" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "lacks slices: a gap of 2 mm"),
        (lambda path: path.write_bytes(path.read_bytes()[:-9]), r"IM\d is cut short"),
        (lambda path: path.write_bytes(path.read_bytes()[:400]), r"IM\d is cut short"),
        (lambda path: path.with_suffix(".dcm").write_bytes(b""), r"IM\d.dcm is cut short"),
        (lambda path: path.with_name("copy").write_bytes(path.read_bytes()), "at one place"),
        (lambda path: write_dicom(path, XRAY, SeriesInstanceUID="1.9"), "holds 2 DICOM series"),
    ],
)
def test_a_doubtful_series_is_named(tmp_path, spoil, cause):
    spoil(write_series(tmp_path, VOXELS)[1])
    with pytest.raises(InputError, match=cause):
        read_volume(tmp_path)


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"Rows": 60000, "Columns": 2000}, "the limit is"),
        ({"NumberOfFrames": 10**9}, "more frames"),
    ],
)
def test_too_large_a_file_is_refused_from_the_header(tmp_path, tags, cause):
    with pytest.raises(InputError, match=rf"huge\.dcm.*{cause}"):
        read_image(write_dicom(tmp_path / "huge.dcm", XRAY, **tags))


def test_a_study_folder_points_to_its_series(tmp_path):
    write_series(tmp_path / "study/series 2", VOXELS)
    with pytest.raises(InputError, match="such as study/series 2"):
        modality_of(tmp_path)
