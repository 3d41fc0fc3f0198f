from bench.cli.remote import Folder, halt


def command(folder: Folder) -> None:
    """Make the bench safe and end the campaign's process. `capbench resume` carries on."""
    halt(folder, "pause")
