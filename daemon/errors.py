"""The failures that trying again cannot mend."""


class HaltError(Exception):
    """The daemon cannot keep its promise until a person acts. The message says how."""


class SetupError(HaltError):
    """The cause is in the settings, or in a file or topic that they name."""
