"""The verifier: is a scheme right, is it efficient, and where does it go wrong?"""
