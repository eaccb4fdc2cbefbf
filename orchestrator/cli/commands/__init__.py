"""Each file here adds its commands to the groups in `orchestrator.cli.app` when it is imported."""
