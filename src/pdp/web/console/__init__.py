"""The web console: pages over the same services as the API, under the same roles."""

from pdp.web.console import pages
from pdp.web.console.routing import ACCESS, routes

__all__ = ["ACCESS", "pages", "routes"]
