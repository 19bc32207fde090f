"""The controller's process: `python -m controller.openflow SOCKET RULE_BOOK`, in the testbed's network namespace."""

import logging
import sys
from pathlib import Path
from typing import Any

from os_ken import cfg
from os_ken.base.app_manager import AppManager
from os_ken.controller.ofp_handler import OFPHandler

from controller.interface.channel import Server
from controller.interface.wiring import OPENFLOW_PORT
from controller.openflow.app import SteeringApp
from controller.openflow.book import RuleBook


def start_app(app_class: type, **arguments: Any) -> Any:
    """Start an os-ken app, and listen for switches."""
    cfg.CONF(args=["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", str(OPENFLOW_PORT)])
    manager = AppManager.get_instance()
    handler = manager.instantiate(OFPHandler)
    app = manager.instantiate(app_class, **arguments)
    app.start()
    handler.start()
    return app


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(name)s: %(message)s")
    sys.setswitchinterval(0.001)
    server = Server()
    server.serve(start_app(SteeringApp, book=RuleBook(Path(sys.argv[2])), report=server.emit))
