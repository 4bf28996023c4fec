// The only file that includes Eigen, which is slow to compile and which nvcc need not see.
#include "base/matrix.hpp"

#include <Eigen/Eigenvalues>

namespace hx {

double Triangular::least_stretch() const {
    if (xy == 0 && xz == 0 && yz == 0)
        return std::min({std::fabs(xx), std::fabs(yy), std::fabs(zz)});
    const Eigen::Matrix3d m{{xx, xy, xz}, {0, yy, yz}, {0, 0, zz}}, metric = m.transpose() * m;
    const Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver(metric, Eigen::EigenvaluesOnly);
    if (solver.info() != Eigen::Success) return 0;
    return std::sqrt(std::max(solver.eigenvalues()[0], 0.0));  // they come in ascending order
}

}  // namespace hx
