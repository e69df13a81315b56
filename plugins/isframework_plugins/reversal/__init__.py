"""What the product form of open Jackson networks gives: their long run, and time reversal."""

import isframework as isf
from isframework_plugins.reversal.product_form import ProductForm
from isframework_plugins.reversal.scheme import Reversal

__all__ = ["ProductForm", "Reversal"]


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Reversal, ProductForm]
