# A user's project, which the tests build against an installed mpager.
cmake_minimum_required(VERSION 3.16)
project(user_of_mpager C CXX)

find_package(mpager 0.1 REQUIRED)

add_executable(cpp_client cpp_client.cpp)
target_compile_features(cpp_client PRIVATE cxx_std_17)
target_link_libraries(cpp_client PRIVATE mpager::mpager)

add_library(plugin MODULE plugin.c)
set_target_properties(plugin PROPERTIES PREFIX "")
target_link_libraries(plugin PRIVATE mpager::plugin)
