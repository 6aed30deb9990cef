import bz2
import gzip
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK
from hypothesis import given
from hypothesis import strategies as st

from mupax import InputError
from tasks.data.formats.kinds import files_of, modality_of
from tasks.data.formats.volumes import (
    read_volume,
    volume_affine,
    volume_size,
    volume_spacing,
    write_volume_like,
)
from tests.tasks.data.files import voxels, write_volume

VOXELS = voxels(0)
WINDOW = (-1000, 400)
CLEAN = (np.clip(VOXELS, *WINDOW)[None] + 1000) / 1400


def scaled():
    image = nibabel.Nifti1Image((VOXELS + 2048).astype(np.uint16) * 2, np.eye(4))
    image.header.set_slope_inter(0.5, -2048)
    return image


ENCODINGS = {
    "plain": nibabel.Nifti1Image(VOXELS, np.eye(4)),
    "scaled": scaled(),
    "big-endian": nibabel.Nifti1Image(VOXELS, np.eye(4), nibabel.Nifti1Header(endianness=">")),
    "trailing axis": nibabel.Nifti1Image(VOXELS[..., None], np.eye(4)),
    "NIfTI-2": nibabel.Nifti2Image(VOXELS.astype(np.float64), np.eye(4)),
}


@pytest.mark.parametrize(("name", "pack"), [("é a.NII", bytes), ("é a.NII.GZ", gzip.compress)])
@pytest.mark.parametrize("kind", ENCODINGS)
def test_odd_volume_equals_its_clean_form(tmp_path, kind, name, pack):
    (tmp_path / name).write_bytes(pack(ENCODINGS[kind].to_bytes()))
    volume = read_volume(tmp_path / name, window=WINDOW)
    assert volume.dtype == np.float32
    np.testing.assert_allclose(volume, CLEAN, atol=1e-6)


@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_any_orientation_gives_the_same_volume(tmp_path_factory, order, steps):
    stored = VOXELS[:: steps[0], :: steps[1], :: steps[2]].transpose(order)
    affine = np.diag([*steps, 1.0])[:, [*order, 3]]
    path = tmp_path_factory.mktemp("turned") / "a.nii"
    nibabel.save(nibabel.Nifti1Image(stored, affine), path)
    np.testing.assert_allclose(read_volume(path, window=WINDOW), CLEAN, atol=1e-6)
    assert volume_size(path) == VOXELS.shape


def test_without_a_window_the_extremes_become_zero_and_one(tmp_path):
    volume = read_volume(write_volume(tmp_path / "a.nii", 0))
    np.testing.assert_allclose(volume[0], (VOXELS - VOXELS.min()) / np.ptp(VOXELS), atol=1e-6)
    nibabel.save(nibabel.Nifti1Image(np.full((2, 2, 2), 7.0), np.eye(4)), tmp_path / "flat.nii")
    assert not read_volume(tmp_path / "flat.nii").any()


def test_resampling_keeps_a_ramp_in_place(tmp_path):
    ramp = np.broadcast_to((np.arange(32) + 0.5)[:, None, None], (32, 4, 4))
    nibabel.save(nibabel.Nifti1Image(ramp, np.eye(4)), tmp_path / "a.nii")
    volume = read_volume(tmp_path / "a.nii", (16, 2, 8), (0, 32))
    assert volume.shape == (1, 16, 2, 8)
    np.testing.assert_allclose(volume[0, 2:-2, 1, 5], (np.arange(2, 14) + 0.5) / 16, atol=1e-5)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros((3, 3, 3, 2)), "4D series"),
        (np.zeros((3, 3)), "not a volume"),
        (np.full((2, 2, 2), np.nan), "8 NaN"),
        (np.zeros((2, 2, 2), np.complex64), "complex"),
    ],
)
def test_unusable_volume_is_named_with_the_cause(tmp_path, array, cause):
    nibabel.save(nibabel.Nifti1Image(array, np.eye(4)), tmp_path / "bad.nii")
    with pytest.raises(InputError, match=rf"bad\.nii.*{cause}"):
        read_volume(tmp_path / "bad.nii")


def test_one_changed_byte_in_a_packed_volume_is_noticed(tmp_path):
    large = nibabel.Nifti1Image(voxels(0, (32, 32, 32)), np.eye(4))
    packed = bytearray(gzip.compress(large.to_bytes(), compresslevel=0))
    packed[-20] ^= 1
    (tmp_path / "bad.nii.gz").write_bytes(packed)
    with pytest.raises(InputError, match=r"bad\.nii\.gz.*CRC"):
        read_volume(tmp_path / "bad.nii.gz")


def test_too_many_voxels_are_refused_from_the_header(tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30000, 30000, 30000))
    (tmp_path / "huge.nii").write_bytes(header.binaryblock + bytes(4))
    with pytest.raises(InputError, match=r"huge\.nii.*voxels; the limit"):
        read_volume(tmp_path / "huge.nii")


# Stored with axes that run down, left and forwards.
TURNED = VOXELS[::-1, :, ::-1].transpose(2, 0, 1)
TURNED_AFFINE = np.array([[0, -2, 0, 20], [0, 0, 3, 30], [-4, 0, 0, 52], [0, 0, 0, 1.0]])
RAS_AFFINE = np.array([[2, 0, 0, 10], [0, 3, 0, 30], [0, 0, 4, 40], [0, 0, 0, 1.0]])
OTHER_FORMATS = ["a.nrrd", "a.nhdr", "a.mha", "a.mhd", "a.mgz", "a.mgh", "a.hdr", "a.img.gz"]


def write_turned(path, compress=False):
    image = nibabel.Nifti1Image(TURNED, TURNED_AFFINE)
    if path.suffix in (".nrrd", ".nhdr", ".mha", ".mhd"):
        nibabel.save(image, path.with_name("same.nii"))
        SimpleITK.WriteImage(SimpleITK.ReadImage(path.with_name("same.nii")), path, compress)
    else:
        nibabel.save(image, path)
    return path


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_other_formats_equal_their_nifti(tmp_path, name, compress):
    path = write_turned(tmp_path / f"é {name}", compress)
    assert modality_of(path) == "volume"
    np.testing.assert_allclose(read_volume(path, window=WINDOW), CLEAN, atol=1e-6)
    np.testing.assert_allclose(volume_affine(path), RAS_AFFINE, atol=1e-5)
    assert volume_spacing(path) == pytest.approx((2, 3, 4))
    write_volume_like(VOXELS.astype(float), path, tmp_path / "map.nii.gz")
    written = nibabel.load(tmp_path / "map.nii.gz")
    np.testing.assert_array_equal(written.get_fdata(), TURNED)
    np.testing.assert_allclose(written.affine, TURNED_AFFINE, atol=1e-5)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_other_formats_cut_short_are_named(tmp_path, name, compress):
    path = write_turned(tmp_path / name, compress)
    data = files_of(path)[-1]
    data.write_bytes(data.read_bytes()[:-60])
    with pytest.raises(InputError, match=f"{name}: cannot be read"):
        read_volume(path)


@pytest.mark.parametrize("name", ["a.nhdr", "a.mhd", "a.hdr"])
def test_a_header_without_its_voxels_is_named(tmp_path, name):
    files_of(write_turned(tmp_path / name))[-1].unlink()
    with pytest.raises(InputError, match=rf"{name}: needs .*(a\.raw|\.img)"):
        read_volume(tmp_path / name)


def test_analyze_runs_leftwards_unless_spm_says_otherwise(tmp_path):
    nibabel.AnalyzeImage(VOXELS[::-1], None).to_filename(tmp_path / "plain.hdr")
    nibabel.Spm2AnalyzeImage(TURNED, TURNED_AFFINE).to_filename(tmp_path / "spm.hdr")
    for name in ("plain.img", "spm.hdr"):
        np.testing.assert_allclose(read_volume(tmp_path / name, window=WINDOW), CLEAN, atol=1e-6)
    assert volume_spacing(tmp_path / "plain.hdr") is None


@pytest.mark.parametrize("window", [None, WINDOW])
def test_a_nan_background_is_black(tmp_path, window):
    padded = np.pad(VOXELS.astype(np.float32), 1, constant_values=np.nan)
    nibabel.save(nibabel.Nifti1Image(padded, np.eye(4)), tmp_path / "padded.nii")
    expected = np.pad(read_volume(write_volume(tmp_path / "a.nii", 0), window=window)[0], 1)
    np.testing.assert_array_equal(read_volume(tmp_path / "padded.nii", window=window)[0], expected)


def test_a_cifti_file_is_refused_for_what_it_is():
    with pytest.raises(InputError, match="not a volume"):
        read_volume(Path(nibabel.__file__).parent / "tests/data/row_major.dconn.nii")


def test_nibabels_resliced_sample_reads():
    path = Path(nibabel.__file__).parent / "tests/data/resampled_anat_moved.nii"
    values = nibabel.as_closest_canonical(nibabel.load(path)).get_fdata()
    expected = (values - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values))
    np.testing.assert_allclose(read_volume(path)[0], np.nan_to_num(expected), atol=1e-6)


@pytest.mark.parametrize(
    "header",
    [
        "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 9000 9000 9000\nencoding: raw\n\n",
        "NDims = 3\nDimSize = 9000 9000 9000\nElementType = MET_SHORT\nElementDataFile = LOCAL\n",
    ],
    ids=["NRRD", "MetaImage"],
)
def test_too_many_voxels_are_refused_from_a_text_header(tmp_path, header):
    (tmp_path / "huge.MHA").write_text(header)
    with pytest.raises(InputError, match=r"huge\.MHA.*voxels; the limit"):
        read_volume(tmp_path / "huge.MHA")


@pytest.mark.parametrize("place", ["", "data file: a.raw.bz2\n", "data file: LIST 3\na.raw.bz2\n"])
def test_nrrd_with_bzip2_is_read_unless_damaged(tmp_path, place):
    header = (
        "NRRD0004\ntype: short\ndimension: 3\nsizes: 6 5 4\nendian: little\nencoding: bzip2\n"
        f"space: RAS\nspace directions: (2,0,0) (0,3,0) (0,0,4)\n{place}"
    ).encode()

    def write(packed):
        (tmp_path / "a.raw.bz2").write_bytes(packed)
        (tmp_path / "a.nrrd").write_bytes(header if place else header + b"\n" + packed)
        return tmp_path / "a.nrrd"

    packed = bz2.compress(VOXELS.astype("<i2").tobytes("F"))
    np.testing.assert_allclose(read_volume(write(packed), window=WINDOW), CLEAN, atol=1e-6)
    with pytest.raises(InputError, match=r"a\.nrrd: cannot be read"):
        read_volume(write(packed[:-9]))


def test_an_unpacked_file_with_a_packed_name_is_refused_for_that(tmp_path):
    (tmp_path / "a.nii.gz").write_bytes(ENCODINGS["plain"].to_bytes())
    with pytest.raises(InputError, match=r"a\.nii\.gz.*not a gzip file"):
        read_volume(tmp_path / "a.nii.gz")
