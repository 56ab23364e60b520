"""Bearings from recorded footage: frames and logs in, a bearing log and an annotated video out."""
