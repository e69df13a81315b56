"""The GI/GI/1 tandem: its model, its compiled engine, and what its schemes share."""

from isframework_plugins.networks.general.model import GeneralTandem
from isframework_plugins.networks.general.scope import (
    general_tandem,
    is_as_published,
    objection_to_tilting,
)

__all__ = ["GeneralTandem", "general_tandem", "is_as_published", "objection_to_tilting"]
