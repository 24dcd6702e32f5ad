"""A converter for each set: its `SOURCE`, and `convert(read)`, which yields its series.

`read` gives the bytes of a path in the source.
"""

from training.fetch.sets import (
    cloud,
    flats,
    inflows,
    nab,
    network,
    river,
    shapes,
    spacecraft,
    substations,
    waterworks,
)

SETS = {
    "cloud": cloud,
    "flats": flats,
    "inflows": inflows,
    "nab": nab,
    "network": network,
    "river": river,
    "shapes": shapes,
    "spacecraft": spacecraft,
    "substations": substations,
    "waterworks": waterworks,
}
