"""`sar-export`. Each command imports what it needs, so that `engines` runs on a unit without torch."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from edge.cli import options
from edge.config_file import load_config
from edge.cli.entry import new_app, run_app
from edge.errors import InputError
from edge.models.bundle import CPU_INT8, PRECISIONS, Bundle
from edge.protocol.strips import Scale

app = new_app("Train networks, and turn them into bundles and TensorRT engines.")

MissRate = Annotated[float, Option(min=1e-6, max=0.5, help="The share of targets that CWBC may drop.")]
ScaleOption = Annotated[Scale | None, Option(help="What the pixels are.")]


@app.command()
def train(
    data: Annotated[Path, Argument(help="Labelled images, in the VOC, COCO or YOLO layout.")],
    out: Annotated[Path, Option(help="The run's folder. Repeat the command to resume.")] = Path("runs/default"),
    steps: Annotated[int, Option(min=1, help="Steps for the attention-SSD.")] = 2000,
    cwbc_steps: Annotated[int | None, Option(min=1, help="Steps for CWBC. [default: a fifth of --steps]")] = None,
    batch: Annotated[int, Option(min=2, max=1024, help="Tiles in a step. CWBC takes six times as many chips.")] = 16,
    start: Annotated[
        str | None, Option(help="`shipped`, `random`, or a run's folder. [default: shipped, if it fits]")
    ] = None,
    size: Annotated[Literal["compact", "paper"], Option(help="`paper` is the VGG SSD and ResNet-101.")] = "compact",
    attention: Annotated[bool, Option(help="Use the attention module.")] = True,
    simulated: Annotated[bool, Option(help="Mix in simulated sea and ships. Turn it off for other targets.")] = True,
    clutter_weight: Annotated[
        float, Option("--lambda", min=0.01, max=1, help="The weight of clutter in CWBC's loss.")
    ] = 0.5,
    sweep_lambda: Annotated[
        bool, Option("--sweep-lambda", help="Try each lambda from 0.05 to 1, and keep the best.")
    ] = False,
    miss_rate: MissRate = 0.01,
    scale: ScaleOption = None,
    seed: Annotated[int, Option(min=0)] = 0,
    compile: Annotated[
        bool, Option("--compile", help="Half as fast again, after minutes of compiling. Needs a C++ compiler.")
    ] = False,
) -> None:
    """Train the attention-SSD and CWBC, on CUDA where there is one."""
    from msgspec.structs import replace

    from export.datasets.split import load_split
    from export.training import run
    from export.training.checkpoint import Recipe
    from export.training.loop import Hardware

    start = start or ("shipped" if size == "compact" and attention else "random")
    weights = {"random": None, "shipped": run.SHIPPED_WEIGHTS}.get(start, Path(start))
    split = load_split(data, scale)
    rate = 3e-3 if weights is None and size == "compact" else 1e-3
    recipe = Recipe(
        size=size,
        steps=steps,
        batch=batch,
        learning_rate=rate,
        seed=seed,
        data=split.digest,
        start=Path(start).name,
        attention=attention,
        simulated=simulated,
    )
    cwbc_recipe = replace(
        recipe, steps=cwbc_steps or max(steps // 5, 1), batch=6 * batch, clutter_weight=clutter_weight
    )
    if not (out / run.NOTE).exists():
        run.RunNote(1, str(data.resolve()), scale).save(out)
    run.train(
        split, out, recipe, cwbc_recipe, Hardware.best(compile=compile), weights, miss_rate if sweep_lambda else None
    )
    print(f"Trained. Next: sar-export onnx {out} --out BUNDLE")


@app.command()
def onnx(
    run: Annotated[Path, Argument(help="The --out of `train`.")],
    out: Annotated[Path, Option(help="The bundle's folder.")],
    name: Annotated[str | None, Option(help="Shown in `health`. [default: the run's folder name]")] = None,
    precision: Annotated[
        list[str] | None, Option(help=f"Any of {', '.join(PRECISIONS)}; may be repeated. [default: all]")
    ] = None,
    rule: Annotated[
        Literal["conformal", "paper"], Option(help="How to set the extreme distinction decision.")
    ] = "conformal",
    miss_rate: MissRate = 0.01,
    finest_spacing_m: Annotated[
        float | None, Option(min=0.001, help="The finest pixel spacing in the training data.")
    ] = None,
    data: Annotated[Path | None, Option(help="The training data, if it has moved.")] = None,
    weights_out: Annotated[Path | None, Option(help="Also write small checkpoints here, for `train --start`.")] = None,
) -> None:
    """Turn a run's checkpoints into a bundle, checked against PyTorch and calibrated for each precision."""
    from export.bundling.bundle import export_bundle
    from export.bundling.calibrate import Distinction
    from export.datasets.split import load_split
    from export.training.run import NOTE, RunNote, Trained

    if unknown := [each for each in precision or () if each not in PRECISIONS]:
        raise InputError(f"--precision {unknown[0]} is unknown: choose from {', '.join(PRECISIONS)}")
    trained = Trained.load(run)
    note = RunNote(1, str(data)) if data and not (run / NOTE).exists() else RunNote.load(run)
    split = load_split(data or Path(note.data), note.scale)
    if split.digest != trained.ssd_recipe.data:
        raise InputError(
            f"{data or note.data} is not what {run} was trained on, so its calibration part may have been seen: pass the original --data"
        )
    bundle = export_bundle(
        trained,
        split,
        out,
        name=name or run.resolve().name,
        precisions=precision or PRECISIONS,
        distinction=Distinction(rule, miss_rate),
        finest_spacing_m=finest_spacing_m,
    )
    if weights_out:
        trained.save_weights(weights_out)
    print(f"Wrote {bundle.identity}. Next: sar-edge detect FILE --models {out}")


@app.command()
def engines(
    out: Annotated[Path | None, Option(help="Where to keep them. [default: the config's `engines`, or the cache]")] = None,
    models: options.ModelsFlag = None,
    precision: Annotated[list[str] | None, Option(help="fp32, fp16 or int8; may be repeated. [default: all]")] = None,
    config: Annotated[Path | None, Option(help="Build just what a daemon with this config needs.")] = None,
    force: Annotated[bool, Option("--force", help="Build also those that are up to date.")] = False,
    if_gpu: Annotated[bool, Option("--if-gpu", help="Do nothing where the daemon would not use a GPU.")] = False,
) -> None:
    """Build TensorRT engines for this machine, where they are missing or stale. Needs no torch."""
    from edge.backends.choose import gpu_is_present, gpu_precision
    from export.engines import build_engines

    settings = load_config(config, {"models": models, "engines": out})
    if if_gpu and (settings.backend == "cpu" or settings.profile == "cfar" or not gpu_is_present()):
        print("No engines are needed here.")
        return
    bundle = Bundle.open(settings.models)
    every = [name for name in bundle.manifest.variants if name != CPU_INT8]
    wanted = [bundle.first_of(name) for name in precision or ()] or (every if every and not config else [gpu_precision(settings, bundle)])
    for path, built in build_engines(bundle, wanted, settings.engines, force=force):
        print(f"{'built     ' if built else 'up to date'} {path}", flush=True)


def main() -> None:
    run_app(app, "sar-export")
