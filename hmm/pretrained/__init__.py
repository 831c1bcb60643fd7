"""Pretrained neural models, as front ends and recognisers. Loading needs the extra `neural`."""
