"""`hil test`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from hil.commands import options
from hil.errors import HilError
from hil.overwriting import Outputs, inside, note_inputs


def _list(asked: bool) -> None:
    if asked:
        from hil.bench.device.defects import DEFECTS
        from hil.bench.suite import scenario_paths
        from hil.simulator.scenario import read_scenario

        groups = {"l1": "Scenarios", "dfmc": "With --set device.service=dfmc"}
        groups["fde"] = "Without SBAS, as `fde` or with --set device.fde=true"
        groups["session"] = "For a unit that cannot be reset"
        for service, title in groups.items():
            print(f"{title}:")
            for path in scenario_paths(["all"], service):
                print(f"  {path.stem:<22}{read_scenario(path)[0].values['description']}")
        print("Defects, for --dut reference:DEFECT:")
        for name, defect in DEFECTS.items():
            print(f"  {name:<22}{defect.meaning}")
        raise Exit


def _export(
    scenarios: list[str], folder: Path, device: Path | None, pairs: list[str], overwrite: bool
) -> None:
    from hil.bench.campaign import Campaign
    from hil.bench.suite import names_of, scenario_paths
    from hil.simulator.delivery import Request, deliver
    from hil.simulator.player import Destination

    asked = Campaign("", device_file=device, pairs=pairs)
    pairs = asked.scenario_pairs
    declared = asked.device()
    paths = scenario_paths(scenarios, declared.service, declared.fde, declared.galileo)
    note_inputs(*paths)
    for path, own in zip(paths, [inside(folder, name) for name in names_of(paths)], strict=True):
        to = Destination.parse(f"{own}/", None)
        deliver(Request(str(path), to, "rf", pairs=pairs, overwrite=overwrite), options.tell)


def test(
    scenarios: Annotated[
        list[str] | None,
        Argument(metavar="SCENARIO...", help="Scenario files, built-in names, all, or fde."),
    ] = None,
    dut: Annotated[
        str | None,
        Option(
            metavar="URL",
            help="The device: a serial port, tcp://, zmq+tcp://, pty, a file with its log, or "
            "reference[:DEFECT] for our own.",
        ),
    ] = None,
    answers: Annotated[
        str | None, Option(metavar="URL", help="Where it answers, if not on the same link.")
    ] = None,
    device: Annotated[
        Path | None, Option(metavar="FILE", help="What the device is declared to be, in YAML.")
    ] = None,
    pairs: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Such as device.airborne_noise=aad-b, or checks.margin_percent=10. Repeatable.",
        ),
    ] = None,
    pace: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="real-time; lock-step, for software and the default for our own device; or "
            "listen, while an RF simulator plays the scenario.",
        ),
    ] = None,
    lead_in: Annotated[
        int, Option(metavar="S", min=0, help="Before real time, so many seconds in lock-step.")
    ] = 0,
    beside: Annotated[
        list[str] | None,
        Option(
            metavar="FILE|URL",
            help="In place of a scenario: a receiver on the device's antenna. Repeatable.",
        ),
    ] = None,
    position: Annotated[
        str | None,
        Option(metavar="LAT,LON,HEIGHT", help="Without a scenario: the antenna's surveyed place."),
    ] = None,
    duration: Annotated[
        float | None,
        Option(metavar="S", min=1, help="Without a scenario, for a URL: how long to listen."),
    ] = None,
    seeds: Annotated[
        int | None, Option(metavar="N", min=1, help="Run each scenario with so many seeds.")
    ] = None,
    sweeps: Annotated[
        list[str] | None,
        Option(
            "--sweep",
            metavar="KEY=A,B,...",
            help="Run each scenario with each value of any key of --set. Repeatable.",
        ),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Write JUnit XML.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the report, and the bytes both ways.")
    ] = None,
    overwrite: options.Overwrite = False,
    again: Annotated[
        Path | None, Option(metavar="DIR", help="Judge the bytes of an earlier --out anew.")
    ] = None,
    export: Annotated[
        Path | None,
        Option(metavar="DIR", help="Only write the scenarios' files for an RF simulator."),
    ] = None,
    _: Annotated[
        bool,
        Option("--list", callback=_list, is_eager=True, help="Show the scenarios and defects."),
    ] = False,
) -> None:
    """Put a device in the loop and judge its protection levels.

    Exit 0: all passed. 1: a check failed or was inconclusive. 2: an error, of usage or the device.
    """
    from hil.bench import campaign, report
    from hil.config.settings import parse_position

    if sum(map(bool, (dut, again, export))) != 1:
        raise HilError("Give one of --dut, --again and --export. Try: hil test all --dut reference")
    if not dut and (seeds or sweeps or workers is not None or scheduler is not None):
        raise HilError("--seeds, --sweep, --workers and --scheduler go with --dut.")
    if export:
        if not scenarios:
            raise HilError("Name the scenarios to export, such as `all`.")
        _export(scenarios, export, device, pairs or [], overwrite)
        return
    if again and (scenarios or pairs or device or beside):
        raise HilError("--again takes the scenarios and declarations that were recorded.")
    asked = campaign.Campaign(
        dut or "",
        scenarios or (),
        answers,
        pace,
        lead_in,
        device,
        pairs or (),
        beside=beside or (),
        position=parse_position(position) if position else None,
        duration_s=duration,
        out=out,
        seeds=seeds,
        sweeps=sweeps or (),
        workers=workers,
        scheduler=scheduler,
    )
    with Outputs("test", overwrite, asked.inputs()) as outputs:
        judgements = campaign.again(again) if again else campaign.run(asked, outputs, options.tell)
        code = report.deliver(judgements, outputs, junit, out)
    raise Exit(code)


def device(
    url: Annotated[
        str, Argument(metavar="URL", help="Where it is served: tcp://, pty or a serial port.")
    ],
    defect: Annotated[
        str, Option(metavar="NAME", help="A defect from `hil test --list`.", show_default=False)
    ] = "",
    declaration: Annotated[
        Path | None, Option("--device", metavar="FILE", help="What it is to be, in YAML.")
    ] = None,
    pairs: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Such as device.answers=arinc429. Repeatable."),
    ] = None,
) -> None:
    """Serve the reference device by itself, to try a bench's wiring.

    It starts from cold at each connection, and runs until Ctrl-C.
    """
    from hil.bench.campaign import Campaign
    from hil.bench.device.__main__ import serve

    asked = Campaign("", device_file=declaration, pairs=pairs or ())
    if foreign := asked.scenario_pairs:
        raise HilError(f"--set {foreign[0]}: the keys of a device begin with `device.`.")
    serve(url, asked.device(), defect, options.tell)
