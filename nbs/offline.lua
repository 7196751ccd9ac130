-- For any page with a table, Quarto loads jQuery and RequireJS from the network, in case the table
-- is a widget. None is, and the site should work offline.
function Meta(meta)
  local includes = meta["header-includes"]
  if not includes then return end
  local function without_loaders(raw)
    raw.text = raw.text:gsub('<script src="https://[^>]*></script>', "")
      :gsub("<script[^>]*>define%('jquery'.-</script>", "")
    return raw
  end
  for k, include in ipairs(includes) do
    includes[k] = include:walk({ RawBlock = without_loaders, RawInline = without_loaders })
  end
  return meta
end
