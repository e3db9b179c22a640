#pragma once

// All of a page but its data, which goes between the two.
extern "C" const char mpager_page_opening[];
extern "C" const char mpager_page_closing[];
