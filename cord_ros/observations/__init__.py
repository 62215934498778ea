"""Ranges, sightings and tags in a review: where they put robots and landmarks, and how surely."""
