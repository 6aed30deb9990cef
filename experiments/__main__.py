"""Starts the `mupax` command. It is also installed as `mupax_command`, a name no user has taken."""

import sys
from pathlib import Path


def main() -> int:
    sys.path.append(str(Path(__file__).parents[1]))  # An editable install is not on the path.
    sys.path.sort(key=_hides_our_packages)
    from experiments import cli

    return cli.main()


def _hides_our_packages(entry: str) -> bool:
    """True of a user's folder with an experiments/ or a tasks.py."""
    names = ("baselines", "tasks", "experiments")
    taken = any(Path(entry, name + suffix).exists() for name in names for suffix in ("", ".py"))
    return taken and not Path(entry, "mupax", "__init__.py").exists()


if __name__ == "__main__":
    sys.exit(main())
