"""A model folder: JSON for the structure, safetensors for the arrays, and a pickle only for foreign parts."""

import hashlib
import json
import os
import pickle
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors.numpy

from eqrn import __version__
from eqrn.atomic import staged_folder
from eqrn.errors import EqrnError
from eqrn.saving.codec import Packer, unpack
from eqrn.saving.migrations import FORMAT_VERSION, migrated
from eqrn.saving.pickles import name_of, pickled, unpickled

_DESCRIPTION, _ARRAYS, _FOREIGN = "model.json", "arrays.safetensors", "third-party.pickle"
_LARGEST_FILE = 4 * 2**30


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write ``model`` to the folder ``path``. Only an empty folder or an earlier model is replaced."""
    folder = Path(path)
    check_replaceable(folder)
    packer = Packer()
    tree = packer.pack(model)
    files = {_ARRAYS: safetensors.numpy.save(packer.arrays)}
    if packer.foreign:
        try:
            files[_FOREIGN] = pickled(packer.foreign)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise EqrnError(
                f"A third-party part cannot be saved ({error}). Define it at the top of a module."
            ) from error
    description = {
        "format": "eqrn-model",
        "format_version": FORMAT_VERSION,
        "eqrn_version": __version__,
        "third_party": sorted(set(map(name_of, packer.foreign))),
        "sha256": {
            "model": _tree_digest(tree),
            **{name: _digest(content) for name, content in files.items()},
        },
        "model": tree,
    }
    files[_DESCRIPTION] = json.dumps(description, indent=1, allow_nan=False).encode()
    with staged_folder(folder) as staging:
        for name, content in files.items():
            (staging / name).write_bytes(content)


def check_replaceable(folder: Path) -> None:
    """Refuse a place that holds anything but a model."""
    if folder.exists() and not (
        folder.is_dir() and {*os.listdir(folder)} <= {_DESCRIPTION, _ARRAYS, _FOREIGN}
    ):
        raise EqrnError(f"{folder} exists and holds something other than a model. Choose another path.")


def load(path: str | os.PathLike[str], trust: bool = False) -> Any:
    """Read an `EQRN`, a `Forecaster` or a pretrained network that was saved in the folder ``path``.

    No code from the folder runs. A model with third-party parts, such as a scikit-learn regressor or your
    own torch module, holds them as a pickle, which can run any code: it loads only with ``trust=True``.

    >>> import tempfile
    >>> import eqrn
    >>> river = eqrn.data.simulate.catchment(800).frame
    >>> forecaster = eqrn.Forecaster(pretrained_weight=1).fit(river, target="flow")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     forecaster.save(folder)
    ...     loaded = eqrn.load(folder)
    >>> loaded.predict(river).equals(forecaster.predict(river))
    True
    """
    return read(Path(path), trust)


def contents(folder: Path) -> dict[str, bytes]:
    """Return the files of a model, for `read` to take later or on another machine."""
    paths = (folder / name for name in (_DESCRIPTION, _ARRAYS, _FOREIGN))
    return {p.name: p.read_bytes() for p in paths if os.path.isfile(p) and p.stat().st_size <= _LARGEST_FILE}


def checksum(files: Mapping[str, bytes]) -> str:
    """Identify a model by the checksums in its description, without parsing the rest of that."""
    stated = re.search(rb'"sha256":\s*\{[^}]*', files.get(_DESCRIPTION, b""))
    return _digest(b"".join(sorted(re.findall(rb"[0-9a-f]{64}", stated[0] if stated else b""))))


def read(folder: Path, trust: bool, rehearse: bool = True, files: Mapping[str, bytes] | None = None) -> Any:
    """`load`, where a caller that will forecast at once and catch any failure can skip the rehearsal."""
    files = contents(folder) if files is None else files
    if _DESCRIPTION not in files:
        inner = (
            f" Did you mean {folder / 'model'}?" if os.path.isfile(folder / "model" / _DESCRIPTION) else ""
        )
        raise EqrnError(f"{folder} holds no saved model: there is no {_DESCRIPTION} in it.{inner}")
    try:
        return _read(folder, files, trust, rehearse)
    except _Refused as refusal:
        raise EqrnError(str(refusal)) from None
    except Exception as error:  # A damaged file can fail in any way.
        reason = f"{type(error).__name__}: {error}".splitlines()[0][:200]
        raise EqrnError(
            f"The model in {folder} is damaged ({reason}). Restore a copy, or fit again."
        ) from error


class _Refused(Exception):
    """The folder is whole, but must not be loaded."""


def _read(folder: Path, files: Mapping[str, bytes], trust: bool, rehearse: bool) -> Any:
    description = json.loads(files[_DESCRIPTION])
    version, digests = description["format_version"], description.get("sha256")
    if description["format"] != "eqrn-model" or type(version) is not int or version < 1:
        raise ValueError(f"{_DESCRIPTION} names no known format")
    if version > FORMAT_VERSION:
        raise _Refused(
            f"The model in {folder} has format version {version}, from a newer eqrn; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade eqrn."
        )
    if _tree_digest(description["model"]) != digests["model"]:
        raise ValueError(f"{_DESCRIPTION} does not match its checksum")
    for name in [_ARRAYS, *[_FOREIGN] * (_FOREIGN in digests)]:
        if name not in files:
            raise ValueError(f"{name} is missing, or larger than {_LARGEST_FILE // 2**30} GB")
        if _digest(files[name]) != digests[name]:
            raise ValueError(f"{name} does not match its checksum")
    foreign = _foreign(folder, files[_FOREIGN], description, trust) if _FOREIGN in digests else []
    model = unpack(migrated(description["model"], version), safetensors.numpy.load(files[_ARRAYS]), foreign)
    if not hasattr(model, "_rehearse"):
        raise ValueError(f"{_DESCRIPTION} describes no model")
    if hasattr(model, "fit"):  # which a pretrained network has not
        model._require_fit()
    if rehearse:
        with warnings.catch_warnings(action="ignore"):
            model._rehearse()
    return model


def _foreign(folder: Path, content: bytes, description: dict[str, Any], trust: bool) -> list[Any]:
    if trust is not True:
        names = description["third_party"]
        raise _Refused(
            f"The model in {folder} has third-party parts ({', '.join(names)[:200]}), and loading them can "
            "run any code. If you trust its source, pass trust=True, or --trust to the command."
        )
    try:
        return unpickled(content, description["format_version"])
    except (ImportError, AttributeError) as error:
        raise _Refused(
            f"The model in {folder} needs code that is not installed ({error}). Install it, or put its "
            "folder on PYTHONPATH."
        ) from error


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _tree_digest(tree: Any) -> str:
    """The digest of the values, not of the text, so that other line ends do no harm."""
    return _digest(json.dumps(tree, sort_keys=True).encode())
