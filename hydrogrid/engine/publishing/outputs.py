"""A set of outputs that appear only when all are complete.

Publishing takes several steps, and a kill may come between any two. So that the same command can
then tell its own files from somebody else's, rasters and layers carry the run's fingerprint, and a
receipt lists every file by size and time. It is written before the first rename, and is the last
thing to be removed.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import combinations
from pathlib import Path

from hydrogrid.engine import machine
from hydrogrid.engine.publishing import open_files
from hydrogrid.engine.publishing.locks import Claim
from hydrogrid.engine.publishing.output_file import RUN_TAG, BlockedError, InputFile, Output
from hydrogrid.engine.publishing.syncing import sync_file, sync_folder, sync_folder_and_parents
from hydrogrid.errors import OutputError
from hydrogrid.options import PathLike
from hydrogrid.vector.writing.layer_names import check_layer_name, split_layer

__all__ = ["RUN_TAG", "Output", "Outputs", "check_apart", "make_folders", "remove_if_empty"]


class Outputs:
    """A job's outputs by name, from claiming them to publishing them.

    `layer` and `sync` are the options of those names. `layer` names the first output that is a
    GeoPackage. A later one in the same file is named as the job names it, and any may bring its
    own name, as "FILE|layername=NAME".
    """

    def __init__(
        self, paths: Mapping[str, PathLike | None], layer: str | None = None, sync: bool = False
    ) -> None:
        given = {name: path for name, path in paths.items() if path is not None}
        if layer is not None:
            check_layer_name(layer, [Path(os.path.realpath(path)) for path in given.values()])
        self.by_name: dict[str, Output] = {}
        for name, path in given.items():
            self.by_name[name] = _output(name, path, layer, self.by_name.values())
        first = next(iter(self.by_name.values()), None)
        self._receipt = None if first is None else first.folder.with_suffix(".receipt")
        self._sync = sync
        self._run: str | None = None
        self._claims: list[Claim] = []
        self._made: list[Path] = []

    def were_interrupted(self) -> bool:
        """Before the claim, return whether an earlier attempt left anything."""
        hidden = [self._receipt, *(output.folder for output in self.by_name.values())]
        return any(path is not None and path.exists() for path in hidden)

    def claim(self, inputs: Iterable[InputFile], run: str | None, overwrite: bool) -> None:
        """Lock the outputs, and refuse those that may not be written."""
        outputs, inputs, self._run = list(self.by_name.values()), list(inputs), run
        check_apart(outputs)
        interrupted = self.were_interrupted()
        for output in outputs:
            output.inspect(inputs, run)
            output.may_replace = overwrite
        for output in outputs:
            self._lock(output)
        existing = [] if overwrite else [output for output in outputs if output.exists()]
        cut_off = interrupted or len(existing) < len(outputs)
        for output in existing:
            if not (cut_off and (self._is_listed(output) or output.is_from(run))):
                raise OutputError(output.refusal())
            # What an attempt published may never have reached the disk. It is then written again.
            output.published = not self._sync and output.path.stat().st_mtime > machine.boot_time()
            output.may_replace = True
        _check_closed([output for output in outputs if not output.published])

    def publish(self) -> None:
        """Give every output its final name. A layer goes first, since a lock may keep it out."""
        waiting = [output for output in self.by_name.values() if not output.published]
        for output in waiting:
            if output.exists() and not output.may_replace:  # it has appeared since the claim
                raise BlockedError(output.refusal())
        for output in waiting if self._sync else ():
            output.sync_staged()
        self._list(waiting)
        _check_closed(waiting)
        with _making_way(waiting if open_files.OPEN_FILES_STAY else []):
            for output in sorted(waiting, key=lambda output: output.layer is None):
                output.publish(self._sync)
        for folder in {output.path.parent for output in waiting} if self._sync else ():
            sync_folder_and_parents(folder)

    def release(self, keep: bool) -> None:
        """Unlock the outputs. With `keep`, what is finished stays for another attempt."""
        receipt = self._receipt if self._claims and not keep else None
        while self._claims:
            claim = self._claims.pop()
            claim.release(keep and not claim.is_empty())
        if receipt is not None:
            with suppress(OSError):
                receipt.unlink()
        remove_if_empty(self._made)

    def _lock(self, output: Output) -> None:
        try:
            self._made += make_folders(output.path.parent)
            self._claims.append(Claim(output.folder))
        except BlockingIOError:
            raise OutputError(
                f"Another run is writing {output.name}. Wait for it, or choose another output."
            ) from None
        except OSError as error:
            raise OutputError(f"{output.name} cannot be written: {error.strerror}.") from error

    def _list(self, outputs: list[Output]) -> None:
        """Add staged files to the receipt, which keeps the lines of earlier attempts."""
        if self._receipt is not None and self._run is not None:
            with self._receipt.open("ab") as receipt:
                receipt.writelines(self._line(output, output.staged) for output in outputs)
            if self._sync:
                sync_file(self._receipt)
                sync_folder(self._receipt.parent)

    def _is_listed(self, output: Output) -> bool:
        if self._receipt is None or not self._receipt.exists():
            return False
        return self._line(output, output.path) in self._receipt.read_bytes()

    def _line(self, output: Output, file: Path) -> bytes:
        """Return the receipt's line for a file, which a rename does not change."""
        stat = file.stat()
        facts = ascii((self._run, str(output.path), stat.st_size, stat.st_mtime_ns))
        return f"{hashlib.sha256(facts.encode()).hexdigest()}\n".encode()


def _output(name: str, given: PathLike, layer: str | None, earlier: Iterable[Output]) -> Output:
    """Return the output that follows the `earlier` ones. `layer` is the option of that name."""
    path, own = split_layer(given)
    output = Output(path)
    if output.path.suffix.lower() != ".gpkg":
        return output
    from hydrogrid.engine.publishing.output_layer import (
        LayerOutput,  # other runs need not load SQLite
    )

    if packages := [other.path for other in earlier if other.layer]:
        layer = name if output.path in packages else None
    return LayerOutput(path, name, own or layer)


def _check_closed(outputs: list[Output]) -> None:
    """Refuse to go on if a program holds any file that the outputs would displace."""
    if held := open_files.in_use(path for output in outputs for path in output.displaced()):
        raise _open_elsewhere(held)


def _open_elsewhere(paths: list[Path]) -> BlockedError:
    verb, them = ("is", "it") if len(paths) == 1 else ("are", "them")
    return BlockedError(
        f"{' and '.join(map(str, paths))} {verb} open in another program, so nothing was replaced. "
        f"Close {them} there and run the same command again, or choose another output."
    )


@contextmanager
def _making_way(outputs: list[Output]) -> Iterator[None]:
    """Move all that the outputs displace into their hidden folders, before any is published.

    So a file that is opened at the last moment cannot leave old and new ones side by side. They
    move back if no output gets published.
    """
    moves = [
        (path, output.folder / f"displaced-{number}")
        for output in outputs
        for number, path in enumerate(output.displaced())
    ]
    done = []
    try:
        for path, aside in moves:
            try:
                open_files.rename(path, aside)
            except OSError as error:
                raise _open_elsewhere([path]) if open_files.is_in_use(error) else error from None
            done.append((path, aside))
        yield
    except BaseException:
        if not any(output.published for output in outputs):
            for path, aside in reversed(done):
                with suppress(OSError):
                    open_files.rename(aside, path)
        raise


def check_apart(outputs: list[Output]) -> None:
    """Refuse a file that is given for two outputs, unless they are different layers of it."""
    for one, other in combinations(outputs, 2):
        if one.path != other.path:
            continue
        if not (one.layer and other.layer):
            raise OutputError(f"{other.name} is given for two outputs. Give each its own file.")
        if one.layer.lower() == other.layer.lower():
            raise OutputError(
                f"The layer {other.layer} of {other.name} is given for two outputs. "
                "Give the first another name with --layer."
            )


def make_folders(folder: Path) -> list[Path]:
    """Make a folder and those above it. Returns the new ones, outermost first."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    return missing[::-1]


def remove_if_empty(folders: list[Path]) -> None:
    for folder in reversed(folders):
        with suppress(OSError):
            folder.rmdir()
