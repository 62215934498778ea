"""The errors that users see."""


class CordError(Exception):
    """Bad input or settings. The message names the cause and is fit to show as it is."""
