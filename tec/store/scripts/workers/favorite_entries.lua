-- The entries of favorites and blocks, which tec/store/encodings/favorites.py describes: their size
-- in bytes, and how an entry starts that holds the order of the one before it.
local SIZE, ORDER = 13, '\255\255\255\255\1'

local function has_order_entry(entries, at)
  return string.sub(entries, at + SIZE, at + SIZE + 4) == ORDER
end
