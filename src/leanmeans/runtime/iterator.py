"""An iterator for compiled code that does not allocate."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model


class _Repeated(types.SimpleIteratorType):
    def __init__(self, function: Callable[..., Any], argument: Any, item: Any) -> None:
        self.function, self.argument = function, argument
        super().__init__(f"repeated({function.__name__})", item)


@register_model(_Repeated)
class _RepeatedModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Repeated) -> None:
        super().__init__(manager, kind, [("argument", kind.argument)])


def repeated(helper: Callable[..., Any]) -> Any:
    """Make an iterator over the tuples `helper(argument)` that ends at one whose last field is 0.

    A Numba generator would do, but it allocates.
    """

    @intrinsic
    def iterate(context: Any, argument: Any) -> tuple[Any, Callable[..., Any]]:
        item = context.resolve_function_type(context.resolve_value_type(helper), (argument,), {}).return_type
        kind = _Repeated(helper, argument, item)
        return kind(argument), lambda _, builder, __, values: cgutils.make_anonymous_struct(builder, values)

    return iterate


@lower_builtin("iternext", _Repeated)
@iternext_impl(RefType.UNTRACKED)
def _next_item(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    kind = signature.args[0]
    function = context.typing_context.resolve_value_type(kind.function)
    call = context.get_function(function, function.get_call_type(context.typing_context, (kind.argument,), {}))
    item = call(builder, [builder.extract_value(values[0], 0)])
    result.set_valid(cgutils.is_true(builder, builder.extract_value(item, len(kind.yield_type) - 1)))
    result.yield_(item)
