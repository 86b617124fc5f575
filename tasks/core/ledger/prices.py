"""Prices a model call: as its server states it, or at the list prices of Anthropic and OpenAI."""

from datetime import UTC, datetime
from decimal import Decimal

from sandboxes.gateway.grants import Json
from tasks.core.ledger.totals import MILLIONTH

HIGHEST_COST = Decimal(1_000_000)


def cost_of(call: Json) -> Decimal | None:
    """None for an unknown model, and for any model on a server that is not the provider's own."""
    if call["cost"] is not None:
        return Decimal(str(call["cost"])).quantize(MILLIONTH)
    if not (call["has_list_prices"] and call["model"]):
        return None
    # Imported here, because its tables take 20 MB that most of Foundry's processes never use.
    import genai_prices

    counts = {
        "input_tokens": call["input"],
        "cache_read_tokens": call["cached"],
        "cache_write_tokens": call["written"],
        "cache_write_1h_tokens": call["written_for_an_hour"],
        "output_tokens": call["output"],
        "web_searches": call["searches"],
    }
    variant = {"service_tier": call["tier"], "speed": call["speed"]}
    try:
        price = genai_prices.calc_price(
            genai_prices.Usage(**counts),
            call["model"],
            provider_id=call["provider"],
            genai_request_timestamp=datetime.fromtimestamp(call["at"], UTC),
            price_context={name: value for name, value in variant.items() if value},
        )
    except (LookupError, ValueError):
        return None
    return min(price.total_price, HIGHEST_COST).quantize(MILLIONTH)
