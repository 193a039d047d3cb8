"""What tables and valuations both know of people: their sex, their status, and the ends of a working life."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
BySex = tuple[T, T]  # male and female; the same object twice if sex makes no difference

SEXES = ("male", "female")
MALE, FEMALE = 0, 1

STATUSES = ("active", "deferred", "retired", "disabled", "beneficiary")
ACTIVE, DEFERRED, RETIRED, DISABLED, BENEFICIARY = range(5)

YOUNGEST_HIRE = 14
OPEN_AGE = 75  # where a band of ages such as 65+ ends


def for_each_sex(make: Callable[..., T], *pairs: BySex[Any]) -> BySex[T]:
    made = make(*(male for male, _ in pairs))
    if all(male is female for male, female in pairs):
        return made, made
    return made, make(*(female for _, female in pairs))
