"""Every command. `bellbeacon.cli.main` lists those of the service, and hands them over to here."""

from bellbeacon.cli.main import client_commands
from bellbeacon_app.cli.extract import extract
from bellbeacon_app.cli.lab import lab, lab_keys
from bellbeacon_app.cli.log_info import log_info
from bellbeacon_app.cli.operator_commands import backup, catch_up, health, keys, rotate_key, serve
from bellbeacon_app.cli.plan import plan
from bellbeacon_app.cli.record import record
from bellbeacon_app.cli.recordings import inspect, simulate
from bellbeacon_app.cli.replay import replay
from bellbeacon_app.cli.withdrawal import withdraw_list

cli = client_commands()
for command in (extract, record, replay, plan, inspect, simulate, lab, lab_keys):
    cli.command()(command)
for command in (serve, health, rotate_key, backup, catch_up, log_info, withdraw_list):
    cli.command()(command)
cli.add_typer(keys, name="keys")
