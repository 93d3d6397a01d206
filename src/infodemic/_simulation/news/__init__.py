"""Trending news items, and the shift in transmission that their reach makes (Dhiman, Peng, Kavitha and Zhu, 2023)."""

from infodemic._simulation.news.items import with_news
from infodemic._simulation.news.process import news

__all__ = ["news", "with_news"]
