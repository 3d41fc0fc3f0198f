from bench.cli.remote import Folder, halt


def command(folder: Folder) -> None:
    """Make the bench safe and keep it so, also over a reboot, until `capbench resume --acknowledge`."""
    halt(folder, "stop")
