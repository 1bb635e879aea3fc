"""Keep the pictures beside a store in step with it."""

import json
from pathlib import Path
from urllib.parse import quote

from glopsi.workspace import Workspace
from pipeline.engine.keys import key_of


def draw_pictures(workspace: Workspace) -> list[Path]:
    """Draw every picture, unless the store is as it was when they were last drawn."""
    tree, folder = workspace.store.open(), workspace.beside("figures")
    key = key_of(workspace.project.title, [node.attrs.get("key") for node in tree.subtree])
    record = workspace.beside("run") / "pictures.json"
    try:
        drawn, names = json.loads(record.read_text())
    except (OSError, ValueError):
        drawn, names = None, []
    if drawn != key or not all((folder / name).exists() for name in names):
        # Only our own earlier pictures are removed: the user may keep others here.
        for name in names:
            (folder / name).unlink(missing_ok=True)
        folder.mkdir(exist_ok=True)
        names = []
        for name, draw in workspace.workflow.pictures(tree).items():
            names.append(f"{quote(name, safe=' ')}.png")
            draw().savefig(folder / names[-1], dpi=130, pil_kwargs={"compress_level": 3})
        record.write_text(json.dumps([key, names]))
    return [folder / name for name in names]
