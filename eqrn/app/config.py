"""Settings: Hydra's groups, then the user's own YAML file, then overrides, resolved to plain values."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep, Override
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eqrn.errors import EqrnError, suggest

Config = dict[str, Any]

MAX_SWEEP = 10_000
# Settings under ``data`` and ``forecasts`` whose values are names in the user's data.
_NAMES = {"station", "station_id", "timezone", "columns", "exclude", "categories", "ids"}
_NAMES |= {"sample_weight", "censored", "threshold"}
_REFERENCE = re.compile(r"\$\{(\w+)\}")


def config_folder() -> Path:
    """Return the checkout's ``configs`` if this is one, so that edits count; otherwise the wheel's copy."""
    package = Path(__file__).resolve().parents[1]
    checkout = package.parent / "configs"
    return checkout if (checkout / "fit.yaml").is_file() else package / "configs"


@cache
def groups() -> dict[str, list[str]]:
    """Return the options of each config group."""
    folders = sorted(path for path in config_folder().iterdir() if path.is_dir())
    return {folder.name: sorted(path.stem for path in folder.glob("*.yaml")) for folder in folders}


def load_config(root: str, overrides: Sequence[str] = (), file: Path | None = None) -> Config:
    """Return the settings of ``configs/<root>.yaml``, changed by a YAML file and then by overrides.

    The result is plain dictionaries. Put paths and column names in afterwards, and they stay text.
    """
    own = _read_yaml(file) if file else {}
    choices = _take_choices(own)
    changes = []
    for override in map(_parse, overrides):
        key = override.key_or_group
        if override.is_sweep_override():
            raise EqrnError(
                f"{override.input_line} gives several values. Write a list as {key}=[a,b], or add --multirun "
                "or --search N to `eqrn fit`."
            )
        if key in groups() and isinstance(override.value(), str):
            choices[key] = override.value()
            if isinstance(own.get(key), dict) and "_target_" in own[key]:
                del own[key]
        else:
            changes.append(override)
    config = deepcopy(_compose(root, tuple(choices.items())))
    _merge(config, own, f" in {file}")
    for override in changes:
        _apply(config, override)
    with _explained("The settings cannot be resolved"):
        return _container(OmegaConf.create(config), resolve=True)


def apply_overrides(config: Config, overrides: Sequence[str]) -> Config:
    """Change stored values without resolving any: nothing in them is taken for a reference."""
    config = deepcopy(config)
    for override in map(_parse, overrides):
        if override.is_sweep_override():
            raise EqrnError(f"{override.input_line} gives several values. Write a list in brackets: [a,b].")
        try:
            _apply(config, override)
        except EqrnError:
            key = override.key_or_group
            settable = (
                {
                    "data": "the data keys",
                    "forecasts": "the forecasts keys",
                    "warning": "the warning keys level, return_period, ratio, budget, names and max_age",
                }.get(name, name)
                for name in config
            )
            raise EqrnError(
                f"{key} cannot be set here. Without a new fit, you can change only these: "
                f"{'; '.join(settable)}.{suggest(key, _keys(config))}"
            ) from None
    return config


def expand_sweep(overrides: Sequence[str]) -> list[tuple[dict[str, str], list[str]]]:
    """Return each combination of a sweep: the values that vary, and its whole list of overrides."""
    axes: list[list[str]] = []
    swept, total = [], 1
    for override in map(_parse, overrides):
        lines = [str(override.input_line)]
        if override.is_sweep_override():
            lines = [f"{override.get_key_element()}={value}" for value in _sweep_values(override)]
            swept.append(len(axes))
        axes.append(lines)
        total *= len(lines)
    if not 0 < total <= MAX_SWEEP:
        raise EqrnError(f"The sweep has {total:,} combinations; it must have from 1 to {MAX_SWEEP:,}.")
    return [
        (dict(lines[axis].lstrip("+").split("=", 1) for axis in swept), list(lines))
        for lines in product(*axes)
    ]


def search_space(overrides: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """Return the interval or the choices of each key that is searched, and the other overrides."""
    from eqrn.analysis.selection import Interval

    space: dict[str, Any] = {}
    for override in map(_parse, overrides):
        key, value = override.get_key_element(), override.value()
        if isinstance(value, IntervalSweep) and value.start is not None and value.end is not None:
            space[key] = Interval(value.start, value.end, "log" in value.tags, isinstance(value.start, int))
        elif override.is_sweep_override():
            space[key] = _sweep_values(override)
    return space, [line for line in overrides if not _parse(line).is_sweep_override()]


def config_text(config: Mapping[str, Any]) -> str:
    """Return YAML that `load_config` reads back as the same values, with no text taken for a reference."""
    return OmegaConf.to_yaml(OmegaConf.create(escaped(config)))


def public_text(config: Config) -> str:
    """Return `config_text` for a page. A page is passed on, so it names the file but not its folder."""
    own = {"file": config["file"] and Path(config["file"]).name}
    if files := forecast_files(config):
        names = [Path(file).name for file in files]
        own["forecasts"] = config["forecasts"] | {
            "files": names[:1] + ["..."] * (len(names) > 2) + names[1:][-1:]
        }
    return config_text(config | own)


def forecast_files(config: Config) -> list[str]:
    """Return the files of a weather or river model's runs that the settings name."""
    files = config.get("forecasts", {}).get("files") or []
    return list(map(str, files if isinstance(files, list) else [files]))


def write_config(path: Path, config: Mapping[str, Any]) -> None:
    """Write `config_text` as UTF-8."""
    path.write_text(config_text(config), encoding="utf-8")


def escaped(value: Any) -> Any:
    """Protect text that looks like a ``${reference}`` from OmegaConf."""
    if isinstance(value, Mapping):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [escaped(item) for item in value]
    if isinstance(value, str | Path):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", str(value))
    return value


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException, RecursionError) as error:
        raise EqrnError(f"{what}: {str(error).strip().splitlines()[0]}") from error


def _container(config: Any, resolve: bool) -> Any:
    return OmegaConf.to_container(config, resolve=resolve)


@cache
def _parse(line: str) -> Override:
    try:
        return OverridesParser.create().parse_overrides([line])[0]
    except HydraException:
        raise EqrnError(
            f"Cannot read the setting {line!r}. Write key=value or key=[a,b], and quote text that has "
            "brackets, commas or accents: \"key='flow (m3/s)'\"."
        ) from None


def _sweep_values(override: Override) -> list[str]:
    value = override.value()
    if isinstance(value, Glob):
        return value.filter(groups().get(override.key_or_group, []))
    if not override.is_discrete_sweep():
        raise EqrnError(f"{override.input_line} has no list of values. Write key=a,b,c or key=range(1,4).")
    return [text for text, _ in zip(override.sweep_string_iterator(), range(MAX_SWEEP + 1), strict=False)]


def _read_yaml(file: Path) -> Config:
    try:
        with file.open("rb") as stream:  # Given bytes, YAML also reads the UTF-16 that PowerShell writes.
            tree = yaml.compose(stream, yaml.SafeLoader)
        _keep_names(tree)
        own = _container(OmegaConf.load(io.StringIO(yaml.serialize(tree) if tree else "")), resolve=False)
    except OSError as error:
        raise EqrnError(f"Cannot read the settings file {file}: {error.strerror or error}.") from None
    except yaml.reader.ReaderError:
        raise EqrnError(f"{file} is not plain text in UTF-8 or UTF-16. Save it as UTF-8.") from None
    except (yaml.YAMLError, OmegaConfBaseException, RecursionError) as error:
        raise EqrnError(f"{file} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(own, dict):
        raise EqrnError(f"{file} must hold settings, one `key: value` a line.")
    return own


def _is_name(path: Sequence[str]) -> bool:
    """Outside ``data``, a nested key such as ``columns`` is an argument of the user's own class."""
    if list(path[:2]) == ["data", "upstream"]:
        return True
    return path[-1] in _NAMES if path[0] in ("data", "forecasts") else path in (["target"], ["known_ahead"])


def _keep_names(node: yaml.Node | None, path: Sequence[str] = (), is_name: bool = False) -> None:
    """Quote keys and names. To YAML, station 01022500 is an octal number, and column NO is false."""
    if isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            _keep_names(key, path, True)
            _keep_names(value, own := [*path, str(key.value)], _is_name(own))
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _keep_names(item, path, is_name)
    elif isinstance(node, yaml.ScalarNode) and is_name and not node.tag.endswith((":null", ":merge")):
        node.tag, node.style = "tag:yaml.org,2002:str", '"'


def _take_choices(own: Config) -> dict[str, Any]:
    """Remove and return a file's choices of groups, written as ``tail: gru`` or as a Hydra defaults list."""
    choices: dict[str, Any] = {}
    defaults = own.pop("defaults", None)
    for entry in defaults if isinstance(defaults, list) else []:
        if isinstance(entry, dict):
            choices |= {str(key).removeprefix("override ").lstrip("/"): name for key, name in entry.items()}
    return choices | {key: own.pop(key) for key in groups() if isinstance(own.get(key), str)}


@cache
def _compose(root: str, choices: tuple[tuple[str, Any], ...]) -> Config:
    for group, option in choices:
        if group not in groups():
            raise EqrnError(f"There is no config group {group!r}.{suggest(group, groups())}")
        if option not in groups()[group]:
            raise EqrnError(
                f"{group} is {option!r}; it must be one of {', '.join(groups()[group])}."
                f"{suggest(option, groups()[group])}"
            )
    lines = [f"{group}={option}" for group, option in choices]
    with (
        _explained(f"{' '.join(lines)} does not apply to this command"),
        initialize_config_dir(str(config_folder()), version_base="1.3"),
    ):
        return _container(compose(root, lines), resolve=False)


def _merge(config: Config, own: Config, where: str) -> None:
    for key, value in own.items():
        if value is None and key in groups():
            continue  # A section whose keys are all commented out.
        if isinstance(value, dict) and "_target_" in value and isinstance(config.get(key), dict):
            # A stored run spells out shared sections. Linking them again lets an override reach them.
            links = {
                name: link
                for name, link in config[key].items()
                if (shared := _referred(link)) and shared in own and value.get(name) == own[shared]
            }
            value = value | links
        # The keys of the rivals are names that the user makes up.
        _assign(config, [key], value, where, add=key == "rivals")


def _apply(config: Config, override: Override) -> None:
    path = override.key_or_group.split(".")
    if override.is_delete():
        parent = _parent(config, path, "")
        # Only a class has defaults of its own to fall back on.
        if "_target_" not in parent or path[-1] == "_target_":
            raise EqrnError(f"{override.key_or_group} cannot be removed. Give it a value, with key=value.")
        del parent[path[-1]]
    else:
        value, text = override.value(), str(override.input_line).partition("=")[2].strip()
        if _is_name(path) and isinstance(value, int | float):
            value = text  # Station 1.10 is not 1.1.
        _assign(config, path, value, "", add=override.is_add() or override.is_force_add())


def _assign(config: Config, path: list[str], value: Any, where: str, add: bool = False) -> None:
    """Set one value. A section is merged key by key, unless it names a class of its own."""
    parent = _parent(config, path, where, add)
    current = parent.get(path[-1])
    section: Any = config.get(_referred(current) or "", current)
    # Further down, a mapping that names no class is a value, such as the missing codes of each column.
    is_section = isinstance(section, dict) and (len(path) == 1 or "_target_" in section)
    if is_section and isinstance(value, dict) and not ("_target_" in value and "_target_" in section):
        for key, item in value.items():
            _assign(config, [*path, key], item, where, add)
    elif is_section and len(path) == 1 and not isinstance(value, dict):
        raise EqrnError(
            f"{path[0]} is {value!r}{where}; it is a section, with the keys {', '.join(section)}."
        )
    else:
        parent[path[-1]] = value


def _parent(config: Config, path: list[str], where: str, add: bool = False) -> Config:
    """Return the section that holds the last key of ``path``, which must exist unless it is being added."""
    node = config
    for depth, key in enumerate(path):
        last = depth == len(path) - 1
        # Nothing reads a new key at the top, so there it can only be a slip.
        if not isinstance(node, dict) or (key not in node and not (add and last and depth)):
            raise _unknown_key(config, path, where)
        if last:
            break
        shared = _referred(node[key])
        if shared and isinstance(config.get(shared), dict):
            node[key] = {name: f"${{{shared}.{name}}}" for name in config[shared]}
        node = node[key]
    return node


def _referred(value: Any) -> str | None:
    match = _REFERENCE.fullmatch(value) if isinstance(value, str) else None
    return match[1] if match else None


def _unknown_key(config: Config, path: list[str], where: str) -> EqrnError:
    name = ".".join(map(str, path))
    known = [*_keys(config), *groups()]
    same_ending = [key for key in known if key.endswith(f".{path[-1]}")]
    hint = suggest(name, same_ending) or suggest(name, known)
    if same_ending and not hint:
        hint = f" Did you mean {same_ending[0]!r}?"
    return EqrnError(f"There is no setting {name!r}{where}.{hint} --show-config lists them all.")


def _keys(section: Config, prefix: str = "") -> Iterator[str]:
    for key, value in section.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")
