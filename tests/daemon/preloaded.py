"""What the tests' fork server imports once, so that each `dyfor` that it forks starts at once."""

import dyfor.cli.main
import dyfor.daemon.embedded.service
import dyfor.daemon.kafka.maintenance
import dyfor.daemon.kafka.service  # noqa: F401
from dyfor.cli.compiling import compile_models
from dyfor.config.settings import load

compile_models(load())
