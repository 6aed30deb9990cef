import gzip
import hashlib
import io
import shutil
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from mupax import InputError
from tasks.data.cats_dogs import CatsDogs
from tasks.data.cephadoadu import CephAdoAdu
from tasks.data.errors import LIMITS
from tasks.data.mosmed import MosMed
from tasks.data.pets import Pets
from tasks.data.pipeline.download import unpack
from tests.tasks.data.files import place, write_oxford_pets, write_pets, write_volume


@pytest.fixture
def serve(monkeypatch):
    """Publish bytes on a loopback server, and give their address.

    `faults` spoil one answer each: "drop" sends 100 bytes of it, and a number is its status.
    """
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            file = publish.files[int(self.path[1:])]
            fault = file.faults.pop(0) if file.faults else None
            if isinstance(fault, int):
                return self.send_error(fault)
            file.answers += 1
            self.send_response(200)
            self.send_header("Content-Length", len(file.body))
            self.end_headers()
            return self.wfile.write(file.body[: 100 if fault else None])

    def publish(body, *faults):
        publish.files.append(SimpleNamespace(body=body, faults=[*faults], answers=0))
        return f"http://127.0.0.1:{server.server_port}/{len(publish.files) - 1}"

    publish.files = []
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield publish
        server.shutdown()


def packed(folder, format_="zip"):
    shutil.make_archive(folder, format_, folder.parent, folder.name)
    return next(folder.parent.glob(f"{folder.name}.*")).read_bytes()


def zipped(*names):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in names:
            archive.writestr(name, "content")
    return file.getvalue()


@pytest.mark.parametrize("format_", ["zip", "gztar"])
def test_a_download_can_be_loaded_and_is_not_repeated(tmp_path, data, cache, serve, format_):
    original = tmp_path / "cats_and_dogs_filtered"
    write_pets(original / "train")
    source = CatsDogs(size=8, urls=[serve(packed(original, format_))])
    assert source.download(data) == data / "cats_and_dogs_filtered"
    assert [path.name for path in data.iterdir()] == ["cats_and_dogs_filtered"]
    assert source.load(data, cache).digest == source.load(original, cache).digest
    assert CatsDogs(urls=[serve(b"", 404)]).download(data) == data / "cats_and_dogs_filtered"


def test_a_complete_archive_is_kept_while_another_fails(tmp_path, data, serve):
    first, second = (
        packed(write_volume(tmp_path / n / "a.nii", 0).parent) for n in ("CT-0", "CT-23")
    )
    source = MosMed(urls=[serve(first), serve(second, 404)])
    with pytest.raises(InputError, match="404"):
        source.download(data)
    assert not (data / "MosMedData").exists()
    root = source.download(data)
    assert sorted(path.name for path in root.iterdir()) == ["CT-0", "CT-23"]
    assert serve.files[0].answers == 1
    assert list(data.iterdir()) == [root]


def test_a_download_that_breaks_off_is_named_and_leaves_nothing(tmp_path, data, serve):
    write_pets(tmp_path / "set")
    source = CatsDogs(urls=[serve(packed(tmp_path / "set"), "drop")])
    with pytest.raises(InputError, match=r"Cannot download http://127\.0\.0\.1"):
        source.download(data)
    assert not list(data.iterdir())
    assert len([*source.download(data).glob("*/*.png")]) == 20


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 1]) + content[place:][1:]


@pytest.mark.parametrize(
    "damage",
    [
        lambda tar: flipped(gzip.compress(tar, compresslevel=0), 600),
        lambda tar: gzip.compress(tar)[:-4],
        lambda tar: gzip.compress(flipped(tar, 1024)),
        lambda tar: tar[:1024],
    ],
    ids=["content", "end", "second header", "second member"],
)
def test_a_damaged_tar_is_not_unpacked_in_part(tmp_path, damage):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name in "ab":
            member = tarfile.TarInfo(name)
            member.size = 500
            archive.addfile(member, io.BytesIO(b"x" * 500))
    (tmp_path / "a.tar.gz").write_bytes(damage(file.getvalue()))
    with pytest.raises(InputError, match=r"a\.tar\.gz: cannot be read"):
        unpack(tmp_path / "a.tar.gz", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"<html>Please sign in</html>", "a zip or tar"),
        (zipped("a.txt")[:-9], "cannot be read"),
        (zipped("a.txt"), "Found no Cats vs Dogs data"),
    ],
    ids=["web page", "damaged", "other content"],
)
def test_a_useless_download_leaves_nothing(data, serve, body, cause):
    with pytest.raises(InputError, match=cause):
        CatsDogs(urls=[serve(body)]).download(data)
    assert not list(data.iterdir())


def test_a_users_folder_is_not_replaced(data, serve):
    place(data / "cats_and_dogs_filtered/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="move it away"):
        CatsDogs(urls=[serve(zipped("a.txt"))]).download(data)


def test_a_set_that_needs_an_application_says_so(data):
    with pytest.raises(InputError, match="Apply for it"):
        CephAdoAdu().download(data)


@pytest.mark.parametrize("name", ["../escaped", "a/../../escaped", "..\\escaped", "{tmp}/escaped"])
def test_a_member_outside_the_folder_stops_the_unpacking(tmp_path, name):
    (tmp_path / "a.zip").write_bytes(zipped("fine", name.format(tmp=tmp_path)))
    with pytest.raises(InputError, match="outside the folder"):
        unpack(tmp_path / "a.zip", tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]


def test_links_are_refused(tmp_path):
    link = tarfile.TarInfo("link")
    link.type, link.linkname = tarfile.SYMTYPE, ".."
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.addfile(link)
    with pytest.raises(InputError, match="'link' is a link"):
        unpack(tmp_path / "a.tar", tmp_path / "out")


@pytest.mark.parametrize(("unit", "limit"), [("unpacked bytes", 13), ("archive members", 1)])
def test_limits_apply_before_anything_is_written(tmp_path, monkeypatch, unit, limit):
    monkeypatch.setitem(LIMITS, unit, limit)
    (tmp_path / "a.zip").write_bytes(zipped("a", "b"))
    with pytest.raises(InputError, match=f"{unit}; the limit is {limit}"):
        unpack(tmp_path / "a.zip", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_published_archives_must_match_their_checksums(serve, tmp_path, data, cache, monkeypatch):
    write_oxford_pets(tmp_path / "set")
    bodies = [packed(tmp_path / "set" / name, "gztar") for name in ("images", "annotations")]
    archives = {serve(body): f"md5:{hashlib.md5(body).hexdigest()}" for body in bodies}
    monkeypatch.setattr(Pets, "archives", archives)
    serve.files[1].body += b"\0"
    with pytest.raises(InputError, match="MD5 hash"):
        Pets().download(data)
    assert not (data / "oxford-iiit-pet").exists()
    serve.files[1].body = bodies[1]
    assert Pets().download(data) == Pets().download(data) == data / "oxford-iiit-pet"
    assert [file.answers for file in serve.files] == [1, 2]
    assert Pets(size=8).check(data, cache).counts == {"cat": 6, "dog": 4}
