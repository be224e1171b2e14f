"""A map that works ahead of its consumer on threads, in order and in bounded memory."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_ahead(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int,
    is_large: Callable[[Item], bool] = lambda _: True,
) -> Iterator[Result]:
    """An item that is not large is left to the consumer's thread: handing it over costs more."""
    if threads == 1:
        yield from map(function, items)
        return
    coming: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            if is_large(item):
                coming.append(pool.submit(function, item))
            else:
                coming.append(Future())
                coming[-1].set_result(function(item))
            if len(coming) > threads:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
