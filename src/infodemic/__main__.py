from infodemic._cli import run

raise SystemExit(run())
