"""Which code this is. The version number alone misses a checkout between two releases."""

import functools
import hashlib
from pathlib import Path


@functools.cache
def code_digest() -> str:
    """Returns a digest of the package's source."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]
