"""Commented sweep files to start one's own model from. The first line of each says what it is."""

from importlib import resources

NAMES = ("eoq", "production", "products", "shared-store")


def text(name: str) -> str:
    return resources.files(__name__).joinpath(f"{name}.toml").read_text("utf-8").rstrip()


def summary(name: str) -> str:
    return text(name).partition("\n")[0].removeprefix("# ")
