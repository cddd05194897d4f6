"""What bad disks do to files."""

from hpcnegf.parallel import world
from hpcnegf.storage import collective


def zero(path, values):
    """Overwrite these values where the file has them."""
    content = path.read_bytes()
    with path.open("r+b") as file:
        file.seek(content.index(values.tobytes()))
        file.write(bytes(values.nbytes))


def lose_a_row(monkeypatch, row):
    """From now on, shared files lose this row after all ranks have written without an error."""
    forget = collective.forget_cached

    def lose_and_forget(path):
        if world().is_root:
            zero(path, row)
        forget(path)

    monkeypatch.setattr(collective, "forget_cached", lose_and_forget)
