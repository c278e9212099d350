-- The entries of favorites and blocks, which tec/store/encodings/favorites.py describes: their size
-- in bytes, and how an entry starts that holds the order of the one before it.
local SIZE, ORDER = 13, '\255\255\255\255\1'

-- Call `visit` with each entry's bytes, which include its order entry, and with its three fields.
local function each_entry(entries, visit)
  local padded, at, last = entries .. '\0\0\0\0', 1, #entries
  local read, sub = struct.unpack, string.sub
  while at < last do
    local template, kept, number, following = read('<I4BdI4', padded, at)
    local after = at + (following == 0xFFFFFFFF and 2 * SIZE or SIZE)
    visit(sub(padded, at, after - 1), template, kept, number)
    at = after
  end
end
