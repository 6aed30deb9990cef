"""The steps that all data sets share. A subclass only knows its layouts."""

import shlex
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field

from mupax import InputError
from tasks.data.errors import MissingDataError
from tasks.data.listing import folded, is_generated, portable
from tasks.data.pipeline.catalogue import Catalogue, Found, in_class_order
from tasks.data.pipeline.leftovers import CheckReport, leftovers, name_files
from tasks.data.pipeline.preparation import Prepared, assemble, prepare
from tasks.data.pipeline.splits import balance, leaking_items, split_items
from tasks.dataset import Dataset
from tasks.progress import notify
from tasks.ranges import Count, OpenShare, Share, Whole, check_fields


@dataclass(frozen=True, kw_only=True)
class Source(ABC):
    """A data set's settings.

    Attributes:
        task, title, advice: For messages: its config, its name, and how else to get it.
        archives: Each address with its published hash, if it has one.
        download_folder: The name of the folder that they are unpacked into.
        modality: As in `Dataset`, but known before any file is read.
        classes_shown: How many classes one test sample holds.
        test_fraction: 1 makes every file a test sample, for a model that is trained already.
        validation_fraction: Of what the test split leaves.
        class_names: All of that model's classes, in the order of its outputs.
        synthetic: Generate so many files instead of reading `data_dir`.
        hard: Generate the form with weaker evidence, where the data set has one.
        urls: Archives to download instead of the usual ones, such as a mirror's.
    """

    task: ClassVar[str]
    title: ClassVar[str]
    advice: ClassVar[str]
    archives: ClassVar[Mapping[str, str | None]] = {}
    download_folder: ClassVar[str] = ""
    modality = "image"
    classes_shown: ClassVar[int] = 1

    split_seed: Whole = 0
    test_fraction: Annotated[Share, Field(gt=0)] = 0.2
    validation_fraction: OpenShare = 0.1
    synthetic: Annotated[Count, Field(le=1_000_000)] | None = None
    hard: bool = False
    urls: tuple[str, ...] | None = None
    class_names: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        check_fields(self, "task.data")
        names = self.class_names
        if names is not None and not 2 <= len({*map(folded, names)}) == len(names):
            raise InputError(
                f"task.data.class_names must be a list of two or more different names, not {names}"
            )

    @property
    def has_regions(self) -> bool:
        """Whether samples can have a `region`. Known before any file is read."""
        return self.synthetic is not None

    @abstractmethod
    def candidates(self, data_dir: Path) -> Iterator[Found]:
        """The data sets at or below `data_dir` that would do, the best first."""

    @abstractmethod
    def catalogue(self, found: Found) -> Catalogue:
        """List the files of a data set with their labels."""

    def generate(self, count: int, cache_dir: Path) -> Found:
        """Write so many synthetic files, in a layout that `catalogue` reads."""
        raise InputError(f"{self.title} has no synthetic form; set task.data.synthetic=null")

    def locate(self, data_dir: Path) -> Found:
        """Find all the real data that a run needs, or raise `MissingDataError`."""
        return self.find(data_dir)

    def find(self, data_dir: Path) -> Found:
        """Likewise for the data set's own files, whatever `synthetic` says."""
        data_dir = data_dir.expanduser().absolute()
        for found in self.candidates(data_dir):
            if not is_generated(found.root):
                return found
        raise MissingDataError(self.missing_message(data_dir))

    def listing(self, found: Found) -> Catalogue:
        """The catalogue, with the classes and splits that the settings ask for."""
        catalogue = self.catalogue(found)
        catalogue = replace(catalogue, names=found.names or catalogue.names)
        if self.class_names:
            catalogue = in_class_order(catalogue, tuple(map(portable, self.class_names)))
        if self.test_fraction == 1:
            items = [replace(item, split="test") for item in catalogue.items]
            catalogue = replace(catalogue, items=items, balance=False)
        return catalogue

    def variant(self, found: Found) -> str | None:
        """Words for the data set's name, where the settings choose another split or selection."""
        return None

    def missing_message(self, data_dir: Path) -> str:
        absent = "" if data_dir.exists() else ", which does not exist"
        lines = [f"Found no {self.title} data in {data_dir}{absent}."]
        if urls := self.urls or self.archives:
            setting = shlex.quote(f"data_dir={data_dir}")
            lines.append(f"Run: mupax data download task={self.task} {setting}")
            lines.append(f"or unpack {' and '.join(urls)} into {data_dir / self.download_folder}")
        return "\n".join([*lines, self.advice])

    def load(self, data_dir: Path, cache_dir: Path) -> Dataset:
        """Preprocess what the cache lacks, and split. Unreadable files are named and skipped."""
        found, catalogue, prepared, unused = self._prepare(data_dir, cache_dir)
        skipped = prepared.skipped | leaking_items(prepared.items)
        name_files("Skipped", skipped, unused)
        name_files("No true region for", prepared.regions.faulty, prepared.regions.absent)
        items = [item for item in prepared.items if item.id not in skipped]
        if lost := {item.stratum for item in catalogue.items} - {item.stratum for item in items}:
            raise InputError(f"{found.root} has no usable file for {', '.join(sorted(lost))}")
        if catalogue.balance:
            items = balance(items, self.split_seed)
        parts = split_items(items, self.test_fraction, self.validation_fraction, self.split_seed)
        # Tables must not pass this off as a published set's usual test split.
        whole = "all as test" if self.test_fraction == 1 and found.origin != "own" else None
        if variant := whole or self.variant(found):
            found = replace(found, name=f"{found.name}, {variant}")
        return assemble(found, catalogue, prepared, parts, skipped, self.split_seed)

    def check(self, data_dir: Path, cache_dir: Path) -> CheckReport:
        """Read every file. The cache is warm afterwards."""
        found, catalogue, prepared, unused = self._prepare(data_dir, cache_dir)
        readable = Counter(item.stratum for item in prepared.items)
        counts = {item.stratum: readable[item.stratum] for item in catalogue.items}
        unreadable, unmasked = prepared.skipped | prepared.regions.faulty, prepared.regions.absent
        return CheckReport(found, counts, prepared.duplicates, unreadable, unused, unmasked)

    def download(self, data_dir: Path) -> Path:
        """Fetch the data set unless it is there already, and return its folder."""
        from tasks.data.pipeline.download import fetch  # A run never needs it.

        data_dir = data_dir.expanduser().absolute()
        if root := self._published_root(data_dir):
            notify(f"{self.title} is already at {root}")
            return root
        urls = self.urls or [*self.archives]
        if not urls:
            raise InputError(f"{self.title} cannot be downloaded. {self.advice}")
        target = data_dir / self.download_folder
        with fetch({url: self.archives.get(url) for url in urls}, target) as unpacked:
            if (root := self._published_root(unpacked)) is None:
                raise InputError(f"Found no {self.title} data in {' and '.join(urls)}")
        return target / root.relative_to(unpacked)

    def _published_root(self, data_dir: Path) -> Path | None:
        for found in self.candidates(data_dir):
            if found.origin in ("paper", "public") and not is_generated(found.root):
                return found.root
        return None

    def _prepare(
        self, data_dir: Path, cache_dir: Path
    ) -> tuple[Found, Catalogue, Prepared, dict[str, str]]:
        cache_dir = cache_dir.expanduser().absolute()
        if self.synthetic is None:
            found = self.find(data_dir)
            catalogue = self.listing(found)
            unknown, unused = leftovers(found.root, catalogue, cache_dir)
            catalogue = replace(catalogue, skipped=catalogue.skipped | unknown)
        else:
            found, unused = self.generate(self.synthetic, cache_dir), {}
            catalogue = self.listing(found)
        return found, catalogue, prepare(catalogue, cache_dir), unused
