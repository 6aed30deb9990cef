import functools
import http.server
import shutil
import threading

import numpy as np
import pytest
from PIL import Image

from experiments.cli import main


@pytest.fixture
def mirror(tmp_path):
    """A loopback server with a zip of six photographs and a broken file."""
    random = np.random.default_rng(0)
    for name in ("cat", "dog"):
        folder = tmp_path / "set" / "cats_and_dogs_filtered" / "train" / f"{name}s"
        folder.mkdir(parents=True)
        for index in range(3):
            pixels = random.integers(256, size=(8, 8, 3), dtype=np.uint8)
            Image.fromarray(pixels).save(folder / f"{name}.{index}.jpg")
    (folder / "dog.9.jpg").write_text("no picture")
    shutil.make_archive(tmp_path / "pets", "zip", tmp_path / "set")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/pets.zip"
        server.shutdown()


def test_list_download_and_check(mirror, tmp_path, capsys):
    folders = [f"data_dir={tmp_path / 'my data'}", f"out_dir={tmp_path / 'out'}"]

    def data(*words):
        return main(["data", *words, *folders]), capsys.readouterr().out

    status, printed = data("list")
    assert (status, printed.count("Found no")) == (0, 7)
    assert data("download", "task=cats_dogs", f"task.data.urls=['{mirror}']")[0] == 0
    assert "cats_dogs: Cats vs Dogs (the paper's data)" in data("list")[1]
    status, printed = data("check")
    assert status == 1
    assert "Readable: 6" in printed
    assert "dog.9.jpg" in printed
