"""A copy is a backup restored under a new id. It has topics and files of its own, whatever the settings say."""

from secrets import token_hex

from daemon.settings import Settings

_MARK = "copy-"


def new_id() -> str:
    return _MARK + token_hex(3)


def kept_apart(settings: Settings, deployment: str) -> Settings:
    """The settings of the deployment with this id. A copy's prefix follows any other, so that rights by prefix hold."""
    if not deployment.startswith(_MARK):
        return settings
    prefix, files = settings.topic_prefix.removesuffix(f"{deployment}.") + f"{deployment}.", settings.files_dir
    files = files / deployment if files and files.name != deployment else files
    return settings.model_copy(update={"topic_prefix": prefix, "files_dir": files})
