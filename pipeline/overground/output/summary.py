"""What the command line says about a store."""

import json
from collections import Counter

from overground.forward.model import ERROR_CAUSES
from overground.storage.location import locate
from overground.storage.status import store_status
from overground.storage.store import Store

_LISTED_STATIONS = 12


def _stations(store: Store, attrs: dict[str, str]) -> list[str]:
    status = store.read("status", {}).tolist()
    lines = [
        "Stations: "
        + ", ".join(f"{count} {name or 'pending'}" for name, count in Counter(status).most_common())
    ]
    if status.count("poor_fit") > len(status) / 2:
        mend = (
            "the plates' heights"
            if "calibration_frame_std" in attrs
            else "the missing [calibration]"
        )
        lines.append(
            f"Most stations fit poorly: look at {mend}, the layers, the bounds and data.noise."
        )
    if len(status) <= _LISTED_STATIONS and all(status):
        names = json.loads(attrs["identity"])["invert"]["order"]
        labels = store.read("file" if store.metadata("file") else "station", {})
        for row, label in enumerate(labels):
            found = [
                f"{name} {store.read(name, {})[row]:.5g} ± {store.read(f'{name}_std', {})[row]:.2g} "
                f"{store.array(name).attrs['units'].removeprefix('1')}".rstrip()
                for name in names
            ]
            lines.append(
                f"  {label}: {', '.join(found)}; misfit {store.read('misfit', {})[row]:.3g}, {status[row]}"
            )
    return lines


def _errors(attrs: dict[str, str]) -> str:
    errors = [(cause, attrs.get(f"error_{cause}", "not estimated")) for cause in ERROR_CAUSES]
    return "Errors: " + ", ".join(
        f"{cause} {error if isinstance(error, str) else format(error, '.1g')}"
        for cause, error in errors
    )


def conclusion(address: str) -> str:
    store = Store(locate(address))
    attrs = store.attrs()
    return "\n".join(
        [
            *(_stations(store, attrs) if attrs["job"] == "invert" else []),
            _errors(attrs),
            f"Wrote {address}",
        ]
    )


def status_report(address: str, *, verify: bool) -> tuple[str, bool]:
    """The report, and whether no chunk was found damaged."""
    store = Store(locate(address))
    status = store_status(store, verify=verify)
    attrs, share = status.attrs, (status.present - len(status.damaged)) / max(1, status.expected)
    state = "complete" if status.complete else "incomplete"
    lines = [
        f"{address}: {attrs['job']}, {state}; "
        f"{status.present:,} of {status.expected:,} chunks written ({int(100 * share)} %)"
    ]
    if "failure" in attrs:
        lines.append(f"The last run ended early: {attrs['failure']}")
    if verify:
        listed = ": " + ", ".join(status.damaged[:10]) if status.damaged else ""
        lines.append(
            f"{len(status.damaged)} damaged chunk(s){listed}" if listed else "All checksums hold."
        )
    if not status.complete:
        lines.append(f"The same `overground {attrs['job']}` command completes and mends it.")
    elif attrs["job"] == "invert":
        try:
            lines += _stations(store, attrs)
        except ValueError:  # Zarr's word for a checksum that fails
            return "\n".join([*lines, "A chunk is damaged; the same command mends it."]), False
    return "\n".join([*lines, _errors(attrs)]), not status.damaged
