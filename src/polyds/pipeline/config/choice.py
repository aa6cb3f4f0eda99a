"""Which config a run is given: by the command line, a `configfile:` line, a module or default."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from snakemake.common.configfile import load_configfile
from snakemake.utils import update_config

from polyds.pipeline.config.models import Config
from polyds.pipeline.config.yaml_text import ConfigText

# `--config config_file=F` names a file that Snakemake does not open.
_FILE_KEY = "config_file"
_OWN_KEYS = {*Config.model_fields, _FILE_KEY}
_DEFAULT = Path("config/config.yaml")


def chosen_config(workflow: Any) -> tuple[list[Path], dict[str, Any], Path | None]:
    """The files, the values that override them, and the folder of mesh files, for `load_config`.

    Files are read again where possible: Snakemake's reading lets duplicate keys through, takes
    the name 1.10 for a number, and knows no line numbers.
    """
    settings = workflow.config_settings
    named = list(settings.configfiles)
    declared = for_polyds(workflow.configfiles[len(named) :])
    if settings.replace_workflow_config and settings.overwrite_config:
        declared = []
    files, values = declared + named, dict(settings.config)
    for file in files:
        # Before any comparison, which would take hours on aliases of aliases.
        ConfigText(file)
    as_read: dict[str, Any] = {}
    for content in [*map(load_configfile, declared), settings.overwrite_config]:
        update_config(as_read, content)
    given, is_module = _own(workflow.config), workflow.modifier.skip_configfile
    if given and given != _own(as_read):
        # The Snakefile has put together a config of its own, or changed the one that it read.
        values = dict(workflow.config) if is_module else given
        if (files or is_module) and _FILE_KEY not in given:
            return [], values, None
        files = []
    if _FILE_KEY in given:
        files = [file for file in files if _FILE_KEY not in load_configfile(file)]
        files.append(Path(str(given[_FILE_KEY])))
        values = (given if _FILE_KEY not in values else {}) | values
        del values[_FILE_KEY]
    if files or _DEFAULT.exists():
        return files or [_DEFAULT], values, None
    home = Path(workflow.main_snakefile).parent
    return [home / _DEFAULT], values, home


def for_polyds(files: Iterable[Any]) -> list[Path]:
    """Of the files of `configfile:` lines, all but those that serve only the user's own rules."""
    return [Path(file) for file in files if _own(load_configfile(str(file)))]


def _own(config: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key in _OWN_KEYS}
