"""How the pinned files here were written, with release 0.1.0 (d1ef6f8) on the path.

Never write them anew with a later release: they are what that release is held to.
"""

import json
from pathlib import Path

HERE = Path(__file__).parent
SAMPLED = ("schemes", "families")


def main():
    from typer.testing import CliRunner

    import mcstudy
    from mcstudy.cli.app import app

    samples = []
    for study in sorted((HERE / "studies").glob("*.toml")):
        out = HERE / "results" / study.stem
        cells = mcstudy.run(study, out, jobs=1, quiet=True).summary()["cell"].max()
        # The only edit: the manifest names the study's folder, which is this machine's.
        manifest = out / "mcstudy.json"
        manifest.write_text(manifest.read_text().replace(str(study.parent.resolve()), "."))
        for cell in range(1, cells + 1) if study.stem in SAMPLED else ():
            place = ["--cell", str(cell), "--replicate", "2", "--format", "json"]
            shown = CliRunner().invoke(app, ["replay", str(study), *place]).stdout
            samples.append([study.stem, cell, json.loads(shown)["sample"]])
    summary = mcstudy.load(HERE / "results" / "tallied").summary("all")
    shown = ["cell", "method", "estimand", "measure", "value", "mcse", "used"]
    summary[shown].to_csv(HERE / "tallied-summary.csv", index=False)
    (HERE / "samples.json").write_text("[\n" + ",\n".join(map(json.dumps, samples)) + "\n]\n")


if __name__ == "__main__":
    main()
