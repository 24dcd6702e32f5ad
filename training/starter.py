"""Grow each feature set's starter forest on simulated healthy sensors, from a fixed seed."""

from pathlib import Path

from sapwood import decision, rng
from sapwood.decision.examples import Examples
from sapwood.decision.model import Model
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.forests.population import Population
from sapwood.learning.reference import calibrate, reference_rows


def main():
    for name, feature_set in FEATURE_SETS.items():
        rows = reference_rows(name).healthy
        forest = Population.grow(rows, 100, 256, -1, rng.seeded(0)).freeze()
        model = Model(
            id="starter", version=0, features=name, columns=feature_set.features, forest=forest,
            calibration=calibrate(forest, rows, name), examples=Examples.none(rows.shape[1]),
        )  # fmt: skip
        Path(decision.__file__).with_name(f"starter-{name}.bin").write_bytes(model.to_bytes())


if __name__ == "__main__":
    main()
