// Prices are whole cents, so that sums are exact.

export function subtotal(items) {
  return items.reduce((sum, item) => sum + item.price * item.quantity, 0);
}

export function total(items, discountPercent = 0) {
  const amount = subtotal(items);
  return amount - discountPercent;
}
