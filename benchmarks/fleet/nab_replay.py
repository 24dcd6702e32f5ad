"""NAB's files replayed through a running fleet at full speed, beside their backtest."""

from benchmarks import nab
from benchmarks.common import arguments, header
from benchmarks.fleet.workload import local_stack
from sapwood import backtest
from tests.support.harness import drain
from tests.support.rig import Rig


def main():
    folder = arguments(__doc__).data
    recordings, windows = nab.load(folder)
    header("Run", "Score", "Windows found", "False alerts")
    nab.report("backtest", nab.tallies(backtest(recordings).anomalies, windows).values())
    with local_stack() as place, Rig(*place) as rig:
        for worker in [rig.start("scorer"), rig.start("evolver")]:
            worker.ready()
        rig.run("replay", folder)
        drain(rig)
        anomalies = rig.alerts(type="anomaly", status="firing")
    nab.report("fleet", nab.tallies(anomalies, windows).values())


if __name__ == "__main__":
    main()
