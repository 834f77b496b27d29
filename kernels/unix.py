"""File locks, which Windows lacks. Import them from here, so that its users learn the way out."""

try:
    import fcntl
except ImportError:
    raise ImportError(
        "transect does not run on Windows itself. Install WSL, with `wsl --install`, "
        "and install transect there."
    ) from None

__all__ = ["fcntl"]
