"""GeoJSON (RFC 7946): a point for each station or interval of an inversion."""

import json
from typing import Any

from overground.output.base import TABLE_OPTIONS, Destination, Format, Request
from overground.output.tables import Cell, main_table
from overground_solver import InputError


def _point(longitude: Cell, latitude: Cell) -> dict[str, Any] | None:
    if longitude is None or latitude is None:
        return None
    east = float(longitude)
    if abs(east) > 180:
        east = (east + 180) % 360 - 180
    return {"type": "Point", "coordinates": [east, latitude]}


def write_geojson(request: Request, destination: Destination) -> None:
    result = request.whole
    if result.attrs["job"] != "invert" or not {"latitude", "longitude"} <= set(result.coords):
        raise InputError(
            "GeoJSON needs an inversion whose stations have columns latitude and longitude "
            "(WGS 84); add them, or export CSV"
        )
    table = main_table(request)
    keys: list[str] = []
    for column in table.columns:
        # A bare name means SI, so a converted length carries its unit.
        is_plain = column.size == 1 and len(column.headings) == 1
        keys += [column.name] if is_plain else column.headings
    with destination.file() as path, path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        separator = "\n"
        for row in table.rows():
            properties = dict(zip(keys, row, strict=True))
            point = _point(properties.pop("longitude"), properties.pop("latitude"))
            feature = {"type": "Feature", "geometry": point, "properties": properties}
            file.write(separator + json.dumps(feature, allow_nan=False))
            separator = ",\n"
        file.write("\n]}\n")


GEOJSON = Format(write_geojson, TABLE_OPTIONS)
